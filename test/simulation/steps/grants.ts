/** Admins give grants, and remove them or let them run out. */
import type { Grant } from '../access.js';
import { untilLive } from '../agreement.js';
import type { Agent } from '../cast.js';
import { callGates, check } from '../doors/gates.js';
import { useToken } from '../doors/tokens.js';
import type { Host } from '../host.js';
import { DRIFT } from '../machine.js';
import type { World } from '../world.js';
import { withdraw } from './withdraw.js';

/** Mostly a node that has a guard, since only a guard can lag behind its node. */
export function pickHost({ dice, hosts, services }: World) {
  return dice.chance(0.85) ? dice.pick(services).node : dice.pick(hosts);
}

export async function grantForAWhile(world: World) {
  const { dice, time, cast, judge, ledger } = world;
  const [home, agent] = [pickHost(world), cast.pickActive(cast.popular)];
  if (!agent) return;
  const ending = dice.pick(['remove', 'remove', 'remove', 'expire', 'never']);
  const lifeMs = dice.between(300, 2500);
  const { grant, grant_id } = await give(world, home, agent, ending === 'expire' ? lifeMs : undefined);
  grant.isCertain &&= ending === 'never';
  const call = (caller = agent, method = grant.method ?? 'GET') => {
    const [own, wanted] = [cast.callerOf(caller, caller.key, false), { capability: grant.name, method }];
    callGates(world, home, own, wanted);
    if (dice.chance(0.6)) world.attempt(() => useToken(world, home, own, wanted));
  };

  // The first fills the guard's memory. The others may be just outside the grant.
  call();
  call(dice.pick(cast.agents));
  if (grant.method) call(agent, 'DELETE');
  await time.sleep(lifeMs - 200);
  call();
  if (ending === 'expire') time.after(dice.between(200, 400), call);
  if (ending !== 'remove') return;
  await time.sleep(dice.between(0, 200));
  await withdraw(world, {
    home,
    agent,
    confirm: dice.chance(0.7),
    send: ({ confirm }) => home.admin.grants.remove(grant_id, { confirm }),
    onCommit: () => judge.withdrawn(grant, 'remove'),
    ask: call,
  });
  ledger.count('grant removed');
}

/** A partner's claims open nothing at the guard and earn no token, so its agents need a grant to be seen there. */
export async function grantPasses({ hosts, access }: World, home: Host) {
  for (const { org } of hosts.filter((host) => host !== home)) {
    const name = `tool-${access.grants.length}`;
    const terms = { capabilities: [name], holding: undefined, method: undefined };
    const pass: Grant = { home, name, org, to: '*', ...terms, isCertain: true };
    access.grants.push(pass);
    access.passes.push(pass);
    await home.admin.grants.add({ to: `*@${org}`, capabilities: [name] });
  }
}

/** A peer that is added again does not get its grants back. Few storms happen to show that. */
export async function addGrantedPeerAgain(world: World) {
  const { dice, cast, judge, time } = world;
  const [home, peer] = dice.pick(world.pairs());
  const agent = await cast.register(peer);
  const { grant } = await give(world, home, agent, undefined);
  await home.admin.peers.remove(peer.org);
  judge.withdrawn(grant, 'remove peer').confirmedAt = time.now;
  await home.admin.peers.add(peer.anchor);
  await untilLive(world);
  const wanted = { capability: grant.name, method: grant.method ?? 'GET' };
  await check(world, home, cast.callerOf(agent, agent.key, false), wanted);
}

/** Each gives a tool of its own, named as it is, so that no other grant can hide that it has ended. */
export async function give(world: World, home: Host, agent: Agent, lifeMs: number | undefined) {
  const { dice, time, access, judge, ledger } = world;
  const name = `tool-${access.grants.length}`;
  const { org } = agent.home;
  const grant: Grant = {
    home,
    name,
    org,
    to: agent.home === home ? agent.id : dice.pick([agent.id, `${agent.id.slice(0, 5)}*`, '*']),
    capabilities: dice.chance(0.25) ? [name, 'deploy'] : [name],
    holding: dice.chance(0.3) ? 'read' : undefined,
    method: dice.chance(0.3) ? 'POST' : undefined,
    isCertain: false,
  };
  access.grants.push(grant);
  const sentAt = time.now;
  if (lifeMs !== undefined) {
    time.after(lifeMs / (1 - DRIFT) + 2, () => {
      // A clock that has been set puts the end anywhere.
      if (home.steppedAt > sentAt) return;
      judge.withdrawn(grant, 'expire').confirmedAt = time.now;
      ledger.count('grant expired');
    });
  }
  const { grant_id } = await home.admin.grants.add({
    to: `${grant.to}@${org}`,
    capabilities: grant.capabilities,
    holding: grant.holding,
    when: grant.method && `method == '${grant.method}'`,
    until: lifeMs && new Date(home.now() + lifeMs).toISOString(),
  });
  grant.isCertain = true;
  ledger.count(grant.to.endsWith('*') ? 'grant by pattern' : 'grant by ID');
  if (grant.holding) ledger.count('grant to holders');
  if (grant.method) ledger.count('grant with a condition');
  return { grant, grant_id };
}
