import fc from 'fast-check';
import { pino } from 'pino';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { requestLines } from '../../src/cli/request-lines.js';
import { Routes } from '../../src/http/routes.js';
import { PrivateKey } from '../../src/index.js';
import { oauthClient } from '../access/oauth-client.js';
import { verdict } from '../registry/cast.js';
import { startNode, startPair, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, startRelayedPair } from '../support/relay.js';

const SERVICE = 'https://api.example/';
const CHECK = `/v1/gateway/check?audience=${SERVICE}&capability=read`;
afterEach(() => vi.restoreAllMocks());

/** The reply, and whether it was given ahead of the router. */
async function ask(node: TestNode, path: string, options = {}) {
  const spy = vi.spyOn(Routes.prototype, 'answerAtOnce');
  const headers = { 'x-request-id': 'same', traceparent: `00-${'1'.repeat(32)}-${'2'.repeat(16)}-00` };
  const reply = await node.http('GET', path, { headers, ...options });
  const at = spy.mock.calls.findLastIndex(([{ headers }]) => headers['x-request-id'] === 'same');
  const atOnce = spy.mock.results[at].value;
  const shown = [...reply.headers].filter(([name]) => name !== 'date');
  return { atOnce, verdict: verdict(reply), whole: [reply.status, shown, reply.text] };
}

async function visitor(host: TestNode, home: TestNode, grant = {}) {
  const key = await home.register('bot', { capabilities: [] });
  const to = host === home ? 'bot' : `bot@${home.org}`;
  const { grant_id } = await host.admin.grants.add({ to, capabilities: ['read'], ...grant });
  const client = await oauthClient(host, { id: to, key });
  const token = (await client.obtain({ resource: SERVICE })).access_token;
  return { grant_id, token, check: (path = CHECK, options = {}) => ask(host, path, { token, ...options }) };
}

describe('ahead of the router', () => {
  it('a lookup gets the same status, headers, body and log line', async () => {
    const lines = [];
    const logger = {
      info: (fields, message) => message === 'request' && fields.request_id === 'same' && lines.push(fields),
      warn() {},
      error() {},
    };
    const { acme, globex } = await startPair({ reads: 'token', logger });
    await acme.register('local', { metadata: { description: 'Zählt 发票' } });
    await globex.register('bot');
    const cases = [
      ['/v1/registry/local', acme.token],
      ['/v1/registry/bot@globex.example', acme.token],
    ];
    for (const [path, token] of cases) {
      await ask(acme, path, { token });
      const quick = await ask(acme, path, { token });
      vi.spyOn(Routes.prototype, 'answerAtOnce').mockReturnValueOnce(false);
      const routed = await ask(acme, path, { token });
      expect([quick.atOnce, routed.atOnce, quick.verdict]).toEqual([true, false, '200']);
      expect(quick.whole).toEqual(routed.whole);
      expect(lines.at(-2)).toEqual(lines.at(-1));
    }
  });

  it('a lookup is refused as ever', async () => {
    const node = await startNode('acme.example', { reads: 'scoped' });
    await node.register('bot');
    const { token } = await node.admin.tokens.create('brief', 'reader', {
      expires_at: node.clock.now() + 1000,
    });
    const other = await node.admin.tokens.create('other', 'reader');
    const lookUp = (options = {}) => ask(node, '/v1/registry/bot', options);
    for (const each of [token, other.token]) {
      await lookUp({ token: each });
      expect((await lookUp({ token: each })).atOnce).toBe(true);
    }
    node.clock.advance(1000);
    await node.admin.tokens.revoke('other');
    for (const each of [undefined, token, other.token, 'areg_wrong'])
      expect((await lookUp({ token: each })).verdict).toMatch(/^401/);
  });

  it('a lookup spends the allowance once', async () => {
    const node = await startNode('acme.example', { rateLimit: 5 });
    await node.register('bot');
    const verdicts = [];
    for (let turn = 0; turn < 6; turn++) verdicts.push((await ask(node, '/v1/registry/bot')).verdict);
    expect(verdicts).toEqual([...Array(5).fill('200'), '429 rate_limited']);
  });
});

describe('a check that was let through is refused after', () => {
  const changes = {
    'a revocation at home': ({ globex }) => globex.admin.revoke('bot', {}, { confirm: true }),
    'a recovery': ({ globex }) =>
      globex.admin.recover('bot', {}, { newKey: PrivateKey.generate(), confirm: true }),
    'a suspension here': ({ acme }) => acme.admin.suspend('bot@globex.example'),
    "the grant's removal": ({ acme, grant_id }) => acme.admin.grants.remove(grant_id),
    "the grant's end": ({ clock }) => clock.step(60_000),
    "the peer's removal": ({ acme }) => acme.admin.peers.remove('globex.example'),
    'the lease, with the link cut': ({ relay, clock }) => {
      relay.on['*'] = DOWN;
      clock.advance(30_000);
    },
  };

  it.each(Object.keys(changes))('%s', async (name) => {
    const scene = await startRelayedPair();
    const { check, grant_id } = await visitor(scene.acme, scene.globex, {
      until: scene.clock.now() + 60_000,
    });
    expect([(await check()).verdict, (await check()).verdict]).toEqual(['200', '200']);
    await changes[name]({ ...scene, grant_id });
    expect((await check()).verdict).toMatch(/^40[13]/);
  });

  it("the token's expiry, and for anything else that it asks or shows", async () => {
    const node = await startNode();
    const { check, token } = await visitor(node, node);
    expect([(await check()).verdict, (await check()).verdict]).toEqual(['200', '200']);
    expect((await check(`${CHECK}.all`)).verdict).toBe('403 forbidden');
    expect((await check(CHECK, { token: `x${token.slice(1)}` })).verdict).toBe('401 invalid_token');
    const delegated = await node.http('GET', CHECK, { token, headers: { 'agent-delegation': 'x' } });
    expect(verdict(delegated)).toBe('401 invalid_token');
    node.clock.advance(300_000);
    expect((await check()).verdict).toBe('401 invalid_token');
  });

  it('a change in what its condition reads', async () => {
    const node = await startNode();
    const { token } = await visitor(node, node, { when: 'method == "GET"' });
    const check = async (method: string) =>
      verdict(
        await node.http('GET', `${CHECK}&forwarded=true`, {
          token,
          headers: { 'x-forwarded-method': method },
        }),
      );
    expect([await check('GET'), await check('GET'), await check('DELETE')]).toEqual([
      '200',
      '200',
      '403 forbidden',
    ]);
  });
});

it("a request's log line is the one that pino would write", () => {
  const written: string[] = [];
  const logger = pino({ timestamp: () => ',"time":7' }, { write: (line) => written.push(line) });
  const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }));
  const optional = (value) => fc.option(value, { nil: undefined });
  fc.assert(
    fc.property(optional(fc.constant('a'.repeat(32))), text, optional(text), (trace_id, path, caller) => {
      const fields = { request_id: 'r-1', trace_id, method: 'GET', path, status: 200, ms: 0.1, caller };
      logger.info(fields, 'request');
      const line = requestLines(() => 7)(fields);
      expect([JSON.parse(line), line.indexOf('\n')]).toEqual([JSON.parse(written.pop()), line.length - 1]);
    }),
    SEEDED,
  );
});
