/** Agents act for people, at home and at partners, under all the faults of the storm. */
import { callForPerson, overreach, requireAdmitted } from './doors/for-people.js';
import { GROUPS, type Person, SHARED_GROUPS } from './people.js';
import { Administration } from './steps/administration.js';
import { type Assignment, assign, callerUnder, ENDINGS, unsuspend } from './steps/consents.js';
import { partition, restart, sleep } from './steps/outages.js';
import { addIssuer, RECHECK_MS, shareGroups, showOlderJwt, signIn } from './steps/sign-ins.js';
import { heal, setUp, startStorm } from './story.js';
import type { World } from './world.js';

/** Short enough that some sign-ins lapse in the storm. */
const SIGN_IN_MS = 6000;

export async function tellPeopleInStorm(world: World) {
  const { dice, hosts, people, openCalls } = world;
  const administration = new Administration(world);
  const assignments: Assignment[] = [];
  await setUp(world);
  const at = world.guard.node;
  for (const home of [at, dice.pick(hosts.filter((host) => host !== at))]) {
    const newPerson = await addIssuer(world, home);
    for (const person of [newPerson(), newPerson(), newPerson(SIGN_IN_MS)]) {
      await signIn(world, person);
      assignments.push(await assign(world, person, at, dice.pick(['*', 'group:finance'])));
    }
  }

  const { every, blowsOver } = startStorm(world);
  every(200, () => callForPerson(world, dice.pick(assignments)));
  every(1000, () => overreach(world, dice.pick(assignments)));
  every(700, () => actForAWhile(world, dice.pick(people), assignments));
  every(2000, () =>
    signIn(
      world,
      dice.pick(people),
      GROUPS.filter(() => dice.chance(0.7)),
    ),
  );
  every(1000, () => showOlderJwt(world, dice.pick(people)));
  every(2500, partition);
  every(3000, restart);
  every(3500, sleep);
  every(3000, () => administration.step());
  await blowsOver();
  await heal(world, administration);
  await tryAssignments(world, assignments);
  openCalls.judgeCuts();
}

async function actForAWhile(world: World, person: Person, assignments: Assignment[]) {
  const { dice, time, cast, services } = world;
  if (person.isSuspended) await unsuspend(world, person);
  if (dice.chance(0.4)) await signIn(world, person);
  const at = dice.chance(0.8) ? world.guard.node : dice.pick(services).node;
  const others = ['*', person.name, dice.pick(world.people).name, 'group:legal'];
  const assignment = await assign(world, person, at, dice.chance(0.4) ? 'group:finance' : dice.pick(others), {
    // The outages stop popular agents, and several people may share one.
    agent: cast.pickActive(cast.agents.filter(({ home }) => home === person.home)),
    coversTool: dice.chance(0.9),
  });
  assignments.push(assignment);
  const ask = () => void world.attempt(() => callForPerson(world, assignment));
  ask();
  await time.sleep(dice.between(300, 2000));
  // Its answers race the ending.
  ask();
  if (dice.chance(0.2)) return;
  await time.sleep(dice.between(0, 40));
  await dice.pick(Object.values(ENDINGS))(world, assignment, { confirm: dice.chance(0.7), ask });
}

/** Everyone signs in again. What was ended must stay so, and the rest must work at every door. */
async function tryAssignments(world: World, assignments: Assignment[]) {
  const { hosts, people, time, ledger } = world;
  for (const [home, peer] of world.pairs()) await shareGroups(world, home, peer, SHARED_GROUPS);
  for (const person of people) if (person.isSuspended) await unsuspend(world, person);
  for (const person of people) person.signInLastsMs = RECHECK_MS;
  const isSignedIn = await Promise.all(people.map((person) => signIn(world, person, GROUPS)));
  await time.sleep(Math.max(...hosts.map(({ longestLeaseMs }) => longestLeaseMs)));
  const tryOne = async (assignment: Assignment) => {
    const { consent, grant } = assignment;
    const { agent, at, person } = consent;
    // A change to the agent may have been made and its reply lost, and a policy may hide it.
    const seen = await at.admin.get(agent.name).catch(() => undefined);
    const isActive = seen?.can_act && agent.keys.length === 1 && isSignedIn[people.indexOf(person)];
    const { anyOf } = world.access.needs(at, callerUnder(consent), { capability: grant.name, method: 'GET' });
    if (!isActive || !consent.isCertain || !grant.isCertain || anyOf.length === 0)
      return callForPerson(world, assignment);
    // A rollover may have ended its earlier tokens.
    consent.accessTokens.length = 0;
    await requireAdmitted(world, assignment);
    ledger.count('consent outlasted the storm');
  };
  await Promise.all(assignments.map(tryOne));
  await time.sleep(500);
}
