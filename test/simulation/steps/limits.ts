/** Admins cap grants, and callers use them up at several doors at once. */
import type { Grant } from '../access.js';
import type { Agent } from '../cast.js';
import { callUnderTerms } from '../doors/under-terms.js';
import type { Service } from '../service.js';
import { WINDOW_MS } from '../terms.js';
import type { World } from '../world.js';

/** A grant, and the agents that call under it. */
export interface Granted {
  grant: Grant;
  agents: Agent[];
}

/** At the guard's node. It gives a tool of its own, named as it is. Several agents must be of one partner. */
export async function grantUnder(
  world: World,
  agents: Agent[],
  terms: Pick<Grant, 'limit' | 'approvers'>,
): Promise<Granted> {
  const { access, guard } = world;
  const name = `tool-${access.grants.length}`;
  const grant: Grant = {
    ...{ home: guard.node, name, org: agents[0].home.org, to: agents.length > 1 ? '*' : agents[0].id },
    ...{ capabilities: [name], holding: undefined, method: undefined, ...terms, isCertain: false },
  };
  access.grants.push(grant);
  await sendGrant(grant);
  grant.isCertain = true;
  return { grant, agents };
}

function sendGrant({ home, name, to, org, capabilities, limit, approvers }: Grant) {
  return home.admin.grants.add({ name, to: `${to}@${org}`, capabilities, limit, approvers });
}

export function doorsOf({ services, guard }: World) {
  return services.filter(({ node }) => node === guard.node);
}

function callAs(world: World, door: Service, agent: Agent, grant: Grant, lastsMs = 0) {
  return callUnderTerms(world, door, world.cast.callerOf(agent, agent.key, false), grant, { lastsMs });
}

/** A few calls at once, some with a token, and some that stay open. */
export function callInBurst(world: World, { grant, agents }: Granted) {
  const { dice, cast } = world;
  const calls = Array.from({ length: dice.between(1, 4) }, () => {
    const agent = dice.pick(agents);
    const bearer =
      dice.chance(0.3) && agent.accessTokens.find(({ accessToken }) => accessToken.scope === grant.name);
    const lastsMs = dice.chance(0.2) ? dice.between(500, 3000) : 0;
    const caller = bearer || cast.callerOf(agent, agent.key, false);
    return callUnderTerms(world, dice.pick(doorsOf(world)), caller, grant, { lastsMs });
  });
  return Promise.all(calls);
}

/** It narrows nothing, but every door must read the caller again. */
export function disturb(world: World, { home, id }: Agent) {
  const until = new Date(world.guard.node.now() + 3_600_000).toISOString();
  return world.guard.node.admin.grants.add({ to: `${id}@${home.org}`, capabilities: ['unrelated'], until });
}

/** On a sound network, sends more than there is room for. By then exactly `total` calls must have passed. */
export async function useUp(world: World, { grant, agents }: Granted, total = grant.limit.calls) {
  const { dice, terms, ledger } = world;
  const { each } = grant.limit;
  for (const sharers of each ? agents.map((agent) => [agent]) : [agents]) {
    const left = Math.max(0, total - terms.passed(grant, sharers[0]));
    const outcomes = await Promise.all(
      Array.from({ length: left + 2 }, () =>
        callAs(world, dice.pick(doorsOf(world)), dice.pick(sharers), grant),
      ),
    );
    const passed = terms.passed(grant, sharers[0]);
    if (passed < total)
      ledger.violate('limit: calls lost', `${passed} of ${total} calls of ${grant.name} passed`);
    if (outcomes.some((outcome) => outcome !== 'ran' && outcome !== 'over_limit'))
      ledger.violate('agreement', `${grant.name} gave ${outcomes} on a sound network`);
    ledger.count(`limit ${each ? 'for each' : 'for all'} ${left > 0 ? 'used up exactly' : 'stayed used up'}`);
  }
}

/** Each window has room for the whole limit, and no more. */
export async function useUpTwoWindows(world: World, agents: Agent[]) {
  const { time, ledger } = world;
  const granted = await grantUnder(world, agents, { limit: { calls: 3, per: '2s' } });
  const { home, limit } = granted.grant;
  await time.sleep(200);
  for (const windows of [1, 2]) {
    await time.sleep(WINDOW_MS[limit.per] - (home.now() % WINDOW_MS[limit.per]) + 1);
    await useUp(world, granted, windows * limit.calls);
  }
  ledger.count('window reopened');
}

const SLOW_LINK_MS = 200;

/**
 * The caller changes while its calls are being counted, so each door judges them again, and the open ones too.
 * One that then passes must have cost one call, and one that is refused none. `agent` is of the doors' own node.
 */
export async function changeWhileCounting(world: World, agent: Agent) {
  const { time, network, ledger, judge } = world;
  const doors = doorsOf(world);
  const granted = await grantUnder(world, [agent], { limit: { calls: 5 * doors.length, per: '1d' } });
  const { grant } = granted;
  const { home } = grant;
  const across = async (name: string, change: () => Promise<unknown>) => {
    for (const door of doors) network.slowMs.set(`${door.name} ${home.name}`, SLOW_LINK_MS);
    const calls = doors.map(async (door) => {
      const earlier = door.questions.length;
      const outcome = await callAs(world, door, agent, grant);
      const isReadAgain = door.questions.slice(earlier).some((question) => question.name === agent.name);
      if (isReadAgain) ledger.count(`${door.door} counted across ${name}: ${outcome}`);
    });
    await time.sleep(SLOW_LINK_MS / 4);
    await Promise.all([change(), ...calls]);
    network.slowMs.clear();
    await time.sleep(4 * SLOW_LINK_MS);
  };

  await time.sleep(200);
  await Promise.all(doors.map((door) => callAs(world, door, agent, grant, 3000)));
  await across('a harmless change', () => disturb(world, agent));
  await across('a suspension', async () => {
    await home.admin.suspend(agent.id, {}, { confirm: true });
    judge.withdrawn(agent, 'suspend').confirmedAt = time.now;
  });
  judge.lifting(agent, 'suspend');
  await home.admin.unsuspend(agent.id);
  await time.sleep(200);
  await useUp(world, granted);
}
