/** An agent takes a consent to the doors that take access tokens. */
import { type Assignment, callerUnder } from '../steps/consents.js';
import type { World } from '../world.js';
import { callService, check } from './gates.js';
import { getToken, introspect, showToken } from './tokens.js';

const wantedFor = ({ grant }: Assignment) => ({ capability: grant.name, method: 'GET' });

/** Mostly with a token that it got earlier, so that the token outlives what it was given for. */
export async function callForPerson(world: World, assignment: Assignment) {
  const { consent, grant } = assignment;
  const earlier = consent.accessTokens.findLast(({ accessToken }) => accessToken.scope === grant.name);
  const needsToken = !earlier || world.dice.chance(0.3);
  const fresh = needsToken ? await getToken(world, consent.at, callerUnder(consent), grant.name) : undefined;
  if (fresh ?? earlier) showToken(world, consent.at, fresh ?? earlier, wantedFor(assignment));
}

/** Asks for the agent's own right in her name, for her right in its own name, and for hers at another node. */
export async function overreach(world: World, assignment: Assignment) {
  const { dice, cast, hosts } = world;
  const { consent, grant } = assignment;
  const { agent, at, capabilities } = consent;
  await check(world, at, cast.callerOf(agent, agent.key, false), wantedFor(assignment));
  await getToken(world, dice.pick(hosts.filter((host) => host !== at)), callerUnder(consent), grant.name);
  const bearer = await getToken(world, at, callerUnder(consent), capabilities[0]);
  if (bearer) showToken(world, at, bearer, { capability: capabilities[0], method: 'GET' });
}

/** Resolves to the answer of each door at the consent's node. The streams that it opens last for `lastsMs`. */
export async function askAllDoors(world: World, assignment: Assignment, lastsMs = 0) {
  const { consent, grant } = assignment;
  const fresh = await getToken(world, consent.at, callerUnder(consent), grant.name);
  const bearer = consent.accessTokens.find(({ accessToken }) => accessToken.scope === grant.name);
  if (!bearer) return [false];
  const wanted = wantedFor(assignment);
  return Promise.all([
    fresh !== undefined,
    introspect(world, consent.at, bearer),
    check(world, consent.at, bearer, wanted),
    ...world.services
      .filter(({ node }) => node === consent.at)
      .map((service) => callService(world, service, bearer, wanted, lastsMs)),
  ]);
}

/** For a sound network, and an assignment that nothing has ended. */
export async function requireAdmitted(world: World, assignment: Assignment, lastsMs = 0) {
  const { person, at } = assignment.consent;
  const answers = await askAllDoors(world, assignment, lastsMs);
  if (!answers.every(Boolean))
    world.ledger.violate('person refused', `the doors of ${at.org} said ${answers} to ${person.name}`);
}
