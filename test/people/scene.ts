import { startIssuer } from '../support/issuer.js';
import { startNode, type TestNode } from '../support/nodes.js';

/** Gives `node` an issuer with people, `corp`. Its group `admins` has the role admin, and nobody else has any. */
export async function withPeople(node: TestNode, people = {}) {
  const issuer = await startIssuer({ clock: node.clock });
  const asAdmin = (method: string, path: string, body?: object) =>
    node.http(method, path, { token: node.token, body });
  const rules = [{ claims: { groups: 'admins' }, role: 'admin' }];
  const added = await asAdmin('POST', '/v1/issuers', {
    id: 'corp',
    url: issuer.url,
    audience: issuer.audience,
    rules,
    people,
  });
  if (added.status !== 201) throw new Error(added.text);

  /** Her JWT, which the node has not seen yet. Her name is `LOGIN@ORG`. */
  const jwtOf = (login: string, groups: string[] = [], claims = {}) =>
    issuer.sign({
      sub: `id-of-${login}`,
      email: `${login}@${node.org}`,
      email_verified: true,
      groups,
      ...claims,
    });

  const signIn = async (login: string, groups: string[] = [], claims = {}) => {
    const token = await jwtOf(login, groups, claims);
    const http = (method: string, path: string, body?: object) => node.http(method, path, { token, body });
    const whoami = await http('GET', '/v1/whoami');
    if (!whoami.body.person) throw new Error(whoami.text);
    const consent = async (to: string, capabilities: string[], terms = {}) => {
      const given = await http('POST', '/v1/consents', { to, capabilities, ...terms });
      if (given.status !== 201) throw new Error(given.text);
      return given.body as { consent_id: string; token: string };
    };
    return {
      id: whoami.body.person.id as string,
      name: whoami.body.person.name as string,
      token,
      http,
      consent,
    };
  };
  return { node, issuer, asAdmin, jwtOf, signIn };
}

export async function startWithPeople(people = {}, options = {}) {
  return withPeople(await startNode('acme.example', { reads: 'token', ...options }), people);
}
