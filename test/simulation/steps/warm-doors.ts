/** A storm keeps emptying a door's memory. Afterwards, only its feed can tell it of a change. */
import { callService, check } from '../doors/gates.js';
import { getToken, introspect } from '../doors/tokens.js';
import { asSeenBy } from '../judge.js';
import type { World } from '../world.js';
import { give } from './grants.js';

const STREAM_MS = 3000;

/** Each way of losing a right meets every door of one node, with streams open at its services. */
export async function withdrawFromWarmDoors(world: World) {
  const { dice, cast, judge, ledger, hosts, services, time, openCalls } = world;
  const home = world.guard.node;
  for (const how of ['remove', 'suspend here', 'revoke']) {
    const agent = await cast.register(dice.pick(hosts.filter((host) => host !== home)));
    const { grant, grant_id } = await give(world, home, agent, undefined);
    const wanted = { capability: grant.name, method: grant.method ?? 'GET' };
    const caller = cast.callerOf(agent);
    const bearer = await getToken(world, home, caller, grant.name);
    if (!bearer) return ledger.violate('agreement', `${home.org} gave ${agent.name} no token`);
    const askAll = (lastsMs: number) =>
      Promise.all([
        getToken(world, home, caller, grant.name),
        introspect(world, home, bearer),
        ...[caller, bearer].flatMap((one) => [
          check(world, home, one, wanted),
          ...services
            .filter(({ node }) => node === home)
            .map((service) => callService(world, service, one, wanted, lastsMs)),
        ]),
      ]);

    const answers = [...(await askAll(0)), ...(await askAll(STREAM_MS))];
    if (!answers.every(Boolean))
      ledger.violate('agreement', `a door of ${home.org} refused ${agent.name} on a sound network`);
    const [sentAt, confirm] = [time.now, { confirm: true }];
    if (how === 'remove') await home.admin.grants.remove(grant_id, confirm);
    else if (how === 'revoke') await agent.home.admin.revoke(agent.id, {}, confirm);
    else await home.admin.suspend(agent.name, {}, confirm);
    const right = { remove: grant, revoke: agent, 'suspend here': asSeenBy(home, agent) }[how];
    Object.assign(judge.withdrawn(right, how), { sentAt, confirmedAt: time.now });
    openCalls.judgeAll();
    await askAll(0);
  }
}
