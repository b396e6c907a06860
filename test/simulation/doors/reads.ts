/** The doors that show agents. */
import { type Agent, rightsOf } from '../cast.js';
import type { Host } from '../host.js';
import type { World } from '../world.js';
import { ask } from './ask.js';

export function lookUp({ judge, ledger, dice }: World, by: Host, agent: Agent) {
  // The shortcut leaves an escaped name to the router, so both answer from the cache.
  const name = dice.chance(0.5) ? agent.name : encodeURIComponent(agent.name);
  return ask(by, { path: `/v1/registry/${name}` }, (view, status) => {
    if (status !== 200) return ledger.count(view.code);
    if (view.resolved) ledger.count(`cache ${view.resolved.cache}`);
    judge.shown('lookup', by, view);
  });
}

export function list({ judge, ledger }: World, by: Host) {
  return ask(by, { path: '/v1/registry?org=*' }, (page, status) => {
    if (status !== 200) return ledger.count(page.code);
    ledger.count(page.failures.length > 0 ? 'partial search' : 'whole search');
    for (const view of page.agents) judge.shown('list', by, view);
  });
}

/** Every agent has both words. */
export function searchArd({ judge, ledger, cast }: World, by: Host) {
  const body = { query: { text: 'night shift' }, pageSize: 100 };
  return ask(by, { path: '/ard/search', body }, (reply, status) => {
    if (status !== 200) return ledger.count(reply.code);
    const listed = new Map(reply.results.map(({ data }) => [data.agent_id, data.keys]));
    const failed = new Set(reply.failures?.map(({ org }) => org));
    for (const agent of cast.agents) {
      const keys = listed.get(agent.name);
      const answer = { door: 'ARD search', by, rights: [agent] };
      if (keys)
        judge.admitted({
          ...answer,
          rights: keys.flatMap(({ public_key }) => rightsOf(agent, { publicKey: public_key })),
        });
      else if (!failed.has(agent.home.org)) judge.refused(answer);
    }
  });
}
