import { PrivateKey } from '../../src/index.js';
import { startIssuer } from '../support/issuer.js';
import { startNode, type TestNode } from '../support/nodes.js';

export const RULES = [
  { claims: { groups: 'admins' }, role: 'admin' },
  { claims: { groups: 'on-call' }, role: 'responder' },
  { claims: { groups: 'platform' }, role: 'owner', owner: 'platform' },
  { claims: { groups: 'staff' }, role: 'reader' },
  { claims: { groups: 'guards' }, role: 'guard' },
  { claims: { sub: 'system:serviceaccount:prod:*' }, role: 'registrar', owner: 'platform', agents: 'job-*' },
];

/** Makes `node` trust a new issuer, `corp`, and gives it the keyless owner `platform`. */
export async function trustIssuer(node: TestNode, { rules = RULES, alg = 'ES256' } = {}) {
  const issuer = await startIssuer({ clock: node.clock, alg });
  const asAdmin = (method: string, path: string, body?: object) =>
    node.http(method, path, { token: node.token, body });
  await asAdmin('POST', '/v1/owners', { id: 'platform', type: 'team', capabilities: ['deploy:*'] });
  const settings = { id: 'corp', url: issuer.url, audience: issuer.audience, rules };
  const added = await asAdmin('POST', '/v1/issuers', settings);
  if (added.status !== 201) throw new Error(added.text);
  const jwtOf = (group: string, claims = {}) =>
    issuer.sign({ sub: `${group}-1`, groups: [group], preferred_username: `${group}-member`, ...claims });
  const person = async (group: string) => node.client({ token: await jwtOf(group) });
  const workload = async (name: string) => {
    const token = await issuer.sign({ sub: `system:serviceaccount:prod:${name}` });
    const client = node.client({ token });
    const enrol = async (agent_id: string, fields = {}) => {
      const key = PrivateKey.generate();
      await client.register({ agent_id, owner: 'platform', ...fields }, { key });
      return key;
    };
    const recover = (id: string) => client.recover(id, {}, { newKey: PrivateKey.generate() });
    return { token, client, enrol, recover };
  };
  const whoami = (token: string) => node.http('GET', '/v1/whoami', { token });
  return { node, issuer, settings, asAdmin, jwtOf, person, workload, whoami };
}

export async function startWithIssuer(options = {}) {
  return trustIssuer(await startNode('acme.example', { reads: 'token', ...options }));
}
