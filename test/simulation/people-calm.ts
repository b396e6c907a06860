/**
 * Streams for people stay open at warm doors, while each way of losing the right meets one of them. No message is
 * lost, so any other cut is needless: also when she signs in again, changes other groups, or a node restarts.
 */
import { askAllDoors, overreach, requireAdmitted } from './doors/for-people.js';
import { STEPS as HARMLESS_STEPS } from './harmless.js';
import { GROUPS, type Person, SHARED_GROUPS } from './people.js';
import { type Assignment, assign, ENDINGS, unsuspend } from './steps/consents.js';
import { addIssuer, shareGroups, showOlderJwt, signIn } from './steps/sign-ins.js';
import { setUp } from './story.js';
import type { World } from './world.js';

/** Far longer than an outage. */
const LEASE_MS = 20_000;
/** Longer than the 45 s between two sign-ins with a restart, and the 50 s by which two clocks can differ. */
const SIGN_IN_MS = 100_000;

export async function tellPeopleInCalm(world: World) {
  const { dice, time, hosts, openCalls } = world;
  world.leasesMs = [LEASE_MS];
  await setUp(world);
  const at = world.guard.node;
  const partner = dice.pick(hosts.filter((host) => host !== at));
  const kept: Assignment[] = [];
  const ended: Assignment[] = [];
  const lapsing: Assignment[] = [];
  const steady: Person[] = [];
  const open = async (person, actingFor: string, options = {}) => {
    const assignment = await assign(world, person, at, actingFor, options);
    await requireAdmitted(world, assignment, Number.POSITIVE_INFINITY);
    return assignment;
  };

  for (const home of [at, partner]) {
    const newPerson = await addIssuer(world, home);
    const signedIn = async () => {
      const person = newPerson(SIGN_IN_MS);
      await signIn(world, person);
      return person;
    };
    const bystander = await signedIn();
    kept.push(await open(bystander, dice.pick(['*', bystander.name, 'group:sales'])));
    // One agent acts for them all, and must lose only the calls for whoever is stopped.
    const { agent } = kept.at(-1).consent;
    await overreach(world, kept.at(-1));
    for (const actingFor of [`another-${bystander.name}`, 'group:legal'])
      await askAllDoors(world, await assign(world, bystander, at, actingFor, { agent }));
    await askAllDoors(world, await assign(world, bystander, at, '*', { agent, coversTool: false }));
    // Her groups never change, so no feed tells of her sign-ins.
    steady.push(await signedIn());
    kept.push(await open(steady.at(-1), '*', { agent }));
    lapsing.push(await open(await signedIn(), '*', { agent }));

    for (const [how, end] of Object.entries(ENDINGS)) {
      if (how === 'stop sharing' && home === at) continue;
      const person = ['revoke consent', 'remove', 'stop sharing'].includes(how)
        ? bystander
        : await signedIn();
      const assignment = await open(person, 'group:finance', { agent });
      // Her next JWT is then the newer one.
      if (how === 'leave group') await time.sleep(1000);
      await end(world, assignment, {
        confirm: true,
        ask: () => void world.attempt(() => askAllDoors(world, assignment)),
      });
      await time.sleep(200);
      if (how === 'suspend person') await unsuspend(world, person);
      await showOlderJwt(world, person);
      ended.push(assignment);
    }
  }

  const isLapsing = (person) => lapsing.some(({ consent }) => consent.person === person);
  const steps = Object.values(HARMLESS_STEPS);
  for (const start = time.now; time.now < start + SIGN_IN_MS; await time.sleep(SIGN_IN_MS / 6)) {
    for (const person of world.people.filter((one) => !isLapsing(one))) {
      const others = person.jwts.at(-1).groups.filter((group) => group !== 'legal');
      await signIn(
        world,
        person,
        steady.includes(person) || dice.chance(0.5) ? [...others, 'legal'] : others,
      );
    }
    const [step] = steps.splice(Math.floor(dice.between(0, steps.length)), 1);
    await step(world, dice.pick([at, partner]));
    for (const assignment of lapsing) await askAllDoors(world, assignment);
  }
  for (const assignment of [...ended, ...lapsing]) await askAllDoors(world, assignment);
  openCalls.countKept();
  openCalls.judgeCuts({ needsCause: true });

  // A new sign-in brings a lapsed consent back, and so does a group that is shared again.
  await shareGroups(world, partner, at, SHARED_GROUPS);
  for (const { consent } of lapsing) await signIn(world, consent.person, GROUPS);
  await time.sleep(500);
  for (const assignment of [...kept, ...lapsing, ended.at(-1)]) {
    // A rollover may have ended its earlier tokens.
    assignment.consent.accessTokens.length = 0;
    await requireAdmitted(world, assignment);
  }
}
