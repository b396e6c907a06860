/** Public routes behind a front proxy, and from a web page. */
import { describe, expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { OPERATIONS, routeOf } from '../../src/core/api/operations.js';
import { startWithBot, verdict } from '../registry/cast.js';
import { startNode } from '../support/nodes.js';

const BASIC = `Basic ${btoa('staff:password')}`;
const FOREIGN = [BASIC, 'Negotiate YIIB', 'AWS4-HMAC-SHA256 Credential=a, Signature=b', ''];
const PAGE = { origin: 'https://page.example' };
const ALLOW = 'access-control-allow-origin';

const DOCUMENTS = [
  '/.well-known/agent-registry',
  '/.well-known/jwks.json',
  '/.well-known/oauth-authorization-server',
  '/.well-known/openid-configuration',
  '/oauth/jwks.json',
  '/v1/oauth/issuer',
  '/openapi.json',
];
const MANIFESTS = ['/.well-known/ard.json', '/.well-known/ai-catalog.json'];
const documentsOf = (id: string) => [
  `/v1/registry/${id}/.well-known/agent-card.json`,
  `/agents/${id}/did.json`,
];

const agent_card = { name: 'Bot', url: 'https://bot.example', skills: [{ id: 'deploy:staging' }] };
const described = (visibility: string) => ({ visibility, metadata: { description: 'deploys', agent_card } });

it('ignores a query on probes and public documents, and on nothing else', async () => {
  const { node } = await startWithBot({}, described('public'));
  const open = [...DOCUMENTS, ...MANIFESTS, ...documentsOf('bot'), '/healthz', '/readyz', '/v1/sign-in'];
  for (const query of ['?_=1779796800', '?verbose', '?a=1&a=2&b[c]=%zz', '?'])
    for (const path of [...open, '/metrics'])
      for (const method of ['GET', 'HEAD'])
        expect((await node.http(method, path + query)).status, `${method} ${path}${query}`).toBe(200);
  for (const path of ['/v1/whoami', '/v1/summary', '/v1/registry/bot', '/v1/tokens'])
    expect(verdict(await node.http('GET', `${path}?_=1`, { token: node.token })), path).toBe(
      '400 invalid_request',
    );
});

describe("a front proxy's Authorization header", () => {
  it('counts as no credential, on every route', async () => {
    const { node } = await startWithBot({ reads: 'token' }, described('public'));
    const open = [...DOCUMENTS, ...MANIFESTS, ...documentsOf('bot'), '/healthz', '/readyz', '/v1/whoami'];
    for (const authorization of FOREIGN) {
      const get = async (path: string) =>
        verdict(await node.http('GET', path, { headers: { authorization } }));
      for (const path of open) expect(await get(path), `${authorization} ${path}`).toBe('200');
      for (const path of ['/v1/registry/bot', '/v1/tokens', '/metrics'])
        expect(await get(path)).toBe('401 unauthorized');
    }
    const headers = { authorization: `Basic ${btoa(`admin:${node.token}`)}` };
    expect(verdict(await node.http('GET', '/v1/tokens', { headers }))).toBe('401 unauthorized');
  });

  it('does not stop an open read, or a signed change', async () => {
    const { node, key } = await startWithBot();
    const headers = { authorization: BASIC };
    const { revision } = (await node.http('GET', '/v1/registry/bot', { headers })).body;
    const body = node.sign('revoke', 'bot', revision, {}, { signature: key });
    expect((await node.http('POST', '/v1/registry/bot/revoke', { headers, body })).body.status).toBe(
      'revoked',
    );
  });

  it('is ignored even as a bad bearer token, but only where the reply is the same for everyone', async () => {
    const { node, key, clock } = await startWithBot({}, described('public'));
    const stale = await signJwt('bot', key, node.org, clock.now() - 600_000);
    const get = async (path: string, headers = {}) =>
      (await fetch(node.url + path, { redirect: 'manual', headers: { connection: 'close', ...headers } }))
        .status;
    for (const authorization of [BASIC, 'Bearer of-a-sign-in-proxy', `Bearer ${stale}`]) {
      for (const path of [...DOCUMENTS, '/healthz', '/readyz'])
        expect(await get(path, { authorization }), path).toBe(200);
      // The console's page is missing until it is built.
      for (const path of ['/', '/console', '/console/'])
        expect(await get(path, { authorization })).toBe(await get(path));
      const asked = await node.http('POST', '/v1/federation/resolve', {
        headers: { authorization },
        body: {},
      });
      expect(verdict(asked)).toBe('400 invalid_request');
    }
    for (const authorization of ['Bearer mistyped', node.token]) {
      for (const path of ['/v1/whoami', '/v1/registry/bot', ...documentsOf('bot')])
        expect(await get(path, { authorization }), path).toBe(401);
    }
  });
});

describe('a web page', () => {
  it('may read the public documents, after a preflight too', async () => {
    const { node } = await startWithBot(
      { reads: 'token', url: 'https://acme.example/registry' },
      described('public'),
    );
    const underPrefix = '/.well-known/oauth-authorization-server/registry';
    for (const path of [...DOCUMENTS, underPrefix, ...MANIFESTS, ...documentsOf('bot')]) {
      const { status, headers } = await node.http('GET', path, { headers: PAGE });
      expect([status, headers.get(ALLOW)], path).toEqual([200, '*']);
      const preflight = await node.http('OPTIONS', path, {
        headers: { ...PAGE, 'access-control-request-method': 'GET' },
      });
      expect(preflight.status, path).toBe(204);
      expect(Object.fromEntries(preflight.headers)).toMatchObject({
        [ALLOW]: '*',
        'access-control-allow-methods': 'GET',
        'access-control-allow-headers': '*',
      });
      expect(preflight.headers.has('access-control-allow-credentials')).toBe(false);
    }
  });

  it('may read no other route, and no reply to a token', async () => {
    const { node } = await startWithBot({}, described('private'));
    const routes = Object.keys(OPERATIONS)
      .map((id) => routeOf(id).path.replace('{id}', 'bot'))
      .filter((path) => ![...DOCUMENTS, ...documentsOf('bot')].includes(path));
    for (const path of new Set([
      ...routes,
      '/metrics',
      '/mcp',
      '/oauth/authorize',
      '/oauth/introspect',
      '/console/',
    ])) {
      for (const method of ['HEAD', 'OPTIONS'])
        expect((await node.http(method, path, { headers: PAGE })).headers.get(ALLOW), path).toBeNull();
    }
    for (const path of [...MANIFESTS, ...documentsOf('bot')]) {
      for (const sent of [{ headers: PAGE, token: node.token }, {}]) {
        const { status, text, headers } = await node.http('GET', path, sent);
        expect([status, /bot/i.test(text), headers.get(ALLOW)], path).toEqual([200, true, null]);
      }
    }
  });

  it.each([undefined, 'open', 'token'])(
    'cannot tell that a hidden agent exists, with reads %s',
    async (reads) => {
      const node = await startNode('acme.example', { reads });
      await node.register('shown', described('public'));
      const requests = [
        ...[...MANIFESTS, ...documentsOf('private'), ...documentsOf('partners')].flatMap((path) => [
          ['GET', path],
          ['OPTIONS', path],
        ]),
        ['POST', '/ard/search', { query: { text: 'deploys' } }],
      ];
      const probe = async (headers: object) => {
        const seen = [];
        for (const [method, path, body] of requests) {
          const reply = await node.http(method, path, { headers, body });
          expect(reply.headers.get(ALLOW)).toBe('*');
          seen.push([reply.status, reply.text, [...reply.headers.keys()]]);
        }
        return seen;
      };
      const before = await probe(PAGE);
      expect(before.at(-1)[1]).toContain('shown');
      for (const visibility of ['private', 'partners'])
        await node.register(visibility, described(visibility));
      for (const headers of [PAGE, { origin: 'null' }, { ...PAGE, authorization: BASIC }])
        expect(await probe(headers)).toEqual(before);
    },
  );
});
