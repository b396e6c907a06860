/** What must hold while the network is sound. */
import { isDeepStrictEqual } from 'node:util';
import { isTo } from './access.js';
import { callService, check } from './doors/gates.js';
import { lookUp } from './doors/reads.js';
import type { Host } from './host.js';
import { DRIFT } from './machine.js';
import { unsuspendHere } from './steps/local-suspensions.js';
import type { World } from './world.js';

/** Time for a lost poll to time out, and for the longest backoff between hellos. */
export const HEALING_MS = 45_000;

/** Until every node follows every other, on a lease that began after this call. */
export async function untilLive(world: World) {
  const { time, ledger } = world;
  const started = time.now;
  for (const [host, peer] of world.pairs()) {
    for (;;) {
      const status = await host.admin.peers.get(peer.org);
      if (status.quarantine) return ledger.violate('quarantine', `${host.org} of ${peer.org}`);
      if (status.feed.live && status.feed.lag_ms < (time.now - started) * (1 - DRIFT) - 1) break;
      if (time.now - started > HEALING_MS)
        return ledger.violate('agreement', `${host.org} has ${JSON.stringify(status)}`);
      await time.sleep(300);
    }
  }
}

/** Local suspensions have outlasted every restart, and are lifted. */
export async function liftLocalSuspensions(world: World) {
  for (const suspension of world.access.suspensions) {
    const { host, agent } = suspension;
    await Promise.all(world.hosts.map((by) => lookUp(world, by, agent)));
    await check(world, host, world.cast.callerOf(agent, agent.key), { capability: undefined, method: 'GET' });
    await unsuspendHere(world, suspension);
  }
}

/** A grant that stands must work, and no other, though its peer has been added again. */
export async function tryGrants(world: World) {
  const { access, cast, ledger, judge } = world;
  for (const grant of access.grants) {
    const { home, org, name, method = 'GET' } = grant;
    const agent = cast.pickActive(cast.agents.filter((one) => isTo(grant, one)));
    if (!agent || judge.standing(grant).some(({ how }) => how !== 'remove peer')) continue;
    // A change may have been made and its reply lost, and a policy may hide the agent.
    const seen = await home.admin.get(agent.name).catch(() => undefined);
    const key = agent.keys.find(({ publicKey }) => publicKey === seen?.public_key);
    if (!seen?.can_act) continue;
    const isAdmitted = await check(world, home, cast.callerOf(agent, key, false), {
      capability: name,
      method,
    });
    if (!grant.isCertain) continue;
    if (isAdmitted) ledger.count('grant outlasted the storm');
    else ledger.violate('agreement', `${home.org} refused ${name} to ${agent.id}@${org} on a sound network`);
  }
}

/** Lookups and searches must give what the agent's own node does, less what the policies hide. */
export async function compareNodes(world: World) {
  const { ledger } = world;
  const gist = ({ agent_id, status, revision, public_key, capabilities }) =>
    [agent_id.split('@')[0], status, revision, public_key, capabilities].join(' ');
  const compare = async ([asker, home]: Host[]) => {
    const [ours, theirs] = [asker.admin, home.admin];
    const [{ accept }, { share }] = [await ours.peers.get(home.org), await theirs.peers.get(asker.org)];
    const passes = (policy: string[]) => (name: string) => policy.includes('*') || policy.includes(name);
    const { agents } = await theirs.list();
    const expected = agents
      .map((agent) => ({ ...agent, capabilities: agent.capabilities.filter(passes(share)) }))
      .filter(({ capabilities }) => capabilities.length > 0)
      .map((agent) => gist({ ...agent, capabilities: agent.capabilities.filter(passes(accept)) }));
    const absent = (error) => (error.code === 'agent_not_found' ? [] : Promise.reject(error));
    const lookups = agents.map(({ agent_id }) => ours.get(`${agent_id}@${home.org}`).then(gist, absent));
    const looked = (await Promise.all(lookups)).flat();
    const listed = (await ours.list({ org: home.org })).agents.map(gist);
    ledger.count('compared');
    if (!isDeepStrictEqual([looked, listed], [expected, expected]))
      ledger.violate('agreement', `${asker.org}: ${JSON.stringify({ expected, looked, listed })}`);
  };
  await Promise.all(world.pairs().map(compare));
}

/** A door that refused everyone for good would break no other rule. */
export async function requireOpenServices(world: World) {
  const { services, cast, dice, hosts, ledger } = world;
  // No policy hides it.
  const wanted = { capability: 'read', method: 'GET' };
  for (const service of services) {
    const newcomer = await cast.register(service.door === 'guard' ? service.node : dice.pick(hosts));
    if (!(await callService(world, service, cast.callerOf(newcomer), wanted)))
      ledger.violate('agreement', `${service.name} refused ${newcomer.name} on a sound network`);
  }
}
