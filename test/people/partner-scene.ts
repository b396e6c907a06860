/** Globex's agent `planner` acts for Globex's people at Acme, whose guard lets the group `finance` read files. */
import { decodeJwt } from 'jose';
import { hire } from '../delegation/cast.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startService } from '../guard/scene.js';
import type { TestNode } from '../support/nodes.js';
import { withPeople } from './scene.js';
import { exchanged } from './tokens.js';

export const PUBLIC = 'https://files.acme.example';

/** The two nodes are paired already. */
export async function actingAcross(acme: TestNode, globex: TestNode, people = {}) {
  const { signIn } = await withPeople(globex, people);
  const planner = await hire(globex, 'planner', ['files:*']);
  await globex.admin.peers.update(acme.org, { share_groups: ['finance', 'team-*'] });
  await acme.admin.grants.add({ to: planner.id, acting_for: 'group:finance', capabilities: ['files:read'] });
  const service = await startService();
  const guard = await startGuard(acme, service.url, { capability: 'files:read', publicUrl: PUBLIC });

  /** She signs in and consents, and the agent gets a token for her at Acme. */
  const actFor = async (login: string, groups = ['finance']) => {
    const her = await signIn(login, groups);
    const consent = await her.consent('planner', ['files:*'], { at: acme.org });
    const token = await exchanged(acme, planner, consent, PUBLIC);
    const { consent_id, facts_key } = decodeJwt(token);
    const facts = (more: object = { facts_key }, bearer = undefined) =>
      acme.http('POST', '/v1/gateway/facts', {
        token: bearer,
        body: { agent_id: planner.id, consent_id, rights: true, ...more },
      });
    const { status, stream } = callerAt(guard.localUrl, token);
    return {
      her,
      consent,
      token,
      facts,
      status: () => status('/'),
      stream: () => stream(`/${login}/stream`),
    };
  };
  const stillOpen = () => [...service.open].map(({ req }) => req.url.split('/')[1]).join(' ');
  return { signIn, planner, service, guard, actFor, stillOpen };
}
