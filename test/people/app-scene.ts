import { createHash, randomBytes } from 'node:crypto';
import type { TestNode } from '../support/nodes.js';
import { startWithPeople } from './scene.js';

export const FILES = 'https://tools.acme.example/files';
export const CALLBACK = 'http://127.0.0.1:49152/callback';

const encoded = (parameters: object) =>
  String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined)));

export function postForm(node: TestNode, path: string, form: object, headers = {}) {
  return node.http('POST', path, {
    body: encoded(form),
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
  });
}

/** The app `editor` may read files for the group `finance`, which the analyst is in. */
export async function startWithEditor(people = {}, options = {}) {
  const scene = await startWithPeople(people, options);
  const { node } = scene;
  const asAdmin = async (method: string, path: string, body?: object) => {
    const reply = await scene.asAdmin(method, path, body);
    if (reply.status >= 300) throw new Error(reply.text);
    return reply.body;
  };
  const announce = (name: string, url: string, capabilities = [`${name}:*`]) =>
    asAdmin('POST', '/v1/gateway/service', {
      name,
      url,
      protocol: 'mcp',
      capabilities,
      guard: 'guard-of-the-test',
    });
  await announce('files', FILES);
  await asAdmin('POST', '/v1/apps', { id: 'editor', redirect_uris: ['http://127.0.0.1/callback'] });
  await asAdmin('POST', '/v1/grants', {
    to: 'app:*',
    acting_for: 'group:finance',
    capabilities: ['files:read', 'crm:read'],
  });
  const analyst = await scene.signIn('analyst', ['finance']);

  /** A request to /oauth/authorize. A change of undefined leaves a parameter out. */
  const request = (changes = {}) => {
    const code_verifier = randomBytes(32).toString('base64url');
    const parameters = {
      ...{
        response_type: 'code',
        client_id: 'editor',
        redirect_uri: CALLBACK,
        resource: FILES,
        state: 'a b&c',
      },
      code_challenge: createHash('sha256').update(code_verifier).digest('base64url'),
      code_challenge_method: 'S256',
      ...changes,
    };
    return { query: encoded(parameters), code_verifier, parameters };
  };

  const visit = async (query: string) => {
    const response = await fetch(`${node.url}/oauth/authorize?${query}`, { redirect: 'manual' });
    const { status, headers } = response;
    return { status, headers, location: headers.get('location'), text: await response.text() };
  };

  const preview = (changes = {}, person = analyst) =>
    person.http('POST', '/v1/authorizations/preview', { query: request(changes).query });

  /** She allows it. Gives the form that redeems the code. */
  const allow = async (changes = {}, person = analyst) => {
    const { query, code_verifier, parameters } = request(changes);
    const answer = await person.http('POST', '/v1/authorizations', { query, allow: true });
    if (answer.status !== 200) throw new Error(answer.text);
    const { client_id, redirect_uri } = parameters;
    const code = new URL(answer.body.redirect_to).searchParams.get('code');
    return { grant_type: 'authorization_code', code, code_verifier, client_id, redirect_uri };
  };

  const token = async (form: object, headers = {}) =>
    (await postForm(node, '/oauth/token', form, headers)).body;
  const refresh = ({ refresh_token }, more = {}, headers = {}) =>
    token({ grant_type: 'refresh_token', client_id: 'editor', refresh_token, ...more }, headers);
  const signInApp = async (changes = {}, person = analyst) => token(await allow(changes, person));

  /** The status with which a door answers the access token. */
  const check = async ({ access_token }, capability = 'files:read', audience = FILES) => {
    const headers = { 'gateway-authorization': `Bearer ${node.token}` };
    const path = `/v1/gateway/check?${encoded({ audience, capability })}`;
    return (await node.http('GET', path, { token: access_token, headers })).status;
  };
  return {
    ...scene,
    asAdmin,
    announce,
    analyst,
    request,
    visit,
    preview,
    allow,
    token,
    refresh,
    signInApp,
    check,
  };
}
