import { describe, expect, it, onTestFinished } from 'vitest';
import { startWithBot, verdict } from '../registry/cast.js';
import { outcome, startNode } from '../support/nodes.js';

const nested = (depth: number) => (depth === 0 ? 1 : { a: nested(depth - 1) });
const names = (count: number) => Array.from({ length: count }, (_, n) => `n${n}`);

describe('a request', () => {
  it('is taken at each limit and refused just past it', async () => {
    const { node, key } = await startWithBot();
    const patch = async (body) =>
      verdict(await node.http('PATCH', '/v1/registry/bot', { body, token: node.token }));
    const limits = [
      [(n) => '{"tags":[]}'.padEnd(n), 262_144, '413 body_too_large'],
      [(n) => ({ metadata: nested(n - 1) }), 32, '400 invalid_json'],
      [(n) => ({ tags: names(n) }), 256, '400 invalid_request'],
      [(n) => ({ tags: ['x'.repeat(n)] }), 256, '400 invalid_request'],
      [(n) => ({ tags: [], reason: 'x'.repeat(n) }), 2048, '400 invalid_request'],
      [(n) => ({ metadata: { a: 'x'.repeat(n - 8) } }), 32_768, '400 invalid_request'],
    ];
    for (const [make, most, refusal] of limits)
      expect([await patch(make(most)), await patch(make(most + 1))]).toEqual(['200', refusal]);
    const asks = await Promise.all(
      names(17).map((name) => outcome(node.anyone.setCapabilities('bot', { capabilities: [name] }, { key }))),
    );
    expect(asks.sort()).toEqual(['limit_reached', ...Array(16).fill('ok')]);
    await node.verify();
  });

  it('keeps awkward metadata exactly', async () => {
    const { node, anyone, key } = await startWithBot();
    const metadata = {
      constructor: 1,
      toJSON: 'x',
      '': null,
      '\u0000': '\u0000',
      $ref: { $id: 1e21 },
      10: [0.1],
      9: '😀',
    };
    await anyone.update('bot', { metadata }, { key });
    expect(Object.entries((await anyone.get('bot')).metadata).sort()).toEqual(
      Object.entries(metadata).sort(),
    );
    await node.verify();
  });

  it('that is wrong is told why, and changes nothing', async () => {
    const { node, key } = await startWithBot();
    const before = await node.entries();
    const entry = { agent_id: 'new', owner: 'platform', public_key: key.publicKey };
    // Under the neutral point, this signature fits every message.
    const signature = `01${'00'.repeat(63)}`;
    const cases = [
      ['{"agent_id":', '400 invalid_json', /not valid JSON/],
      ['{"owner":"a","owner":"b"}', '400 invalid_json', /twice/],
      [{ ...entry, capabilities: 'deploy' }, '400 invalid_request', /"capabilities"/],
      [{ ...entry, capabilites: [] }, '400 invalid_request', /"capabilites" is not a known field/],
      [{ ...entry, public_key: `01${'00'.repeat(31)}` }, '400 invalid_key', /small-order/],
      [
        { ...entry, public_key: `01${'00'.repeat(31)}`, signature },
        '400 invalid_key',
        /^"public_key".*small-order/,
      ],
      [
        { ...entry, public_key: `02${'00'.repeat(31)}`, signature },
        '400 invalid_key',
        /^"public_key".*curve/,
      ],
      [{ ...entry, public_key: key.toPem() }, '400 invalid_key', /private/i],
      [{ ...entry, public_key: key.toKeyObject().export({ format: 'jwk' }) }, '400 invalid_key', /private/i],
    ];
    for (const [body, expected, detail] of cases) {
      const reply = await node.http('POST', '/v1/registry/register', { body, token: node.token });
      expect([verdict(reply), reply.body.detail]).toEqual([expected, expect.stringMatching(detail)]);
    }
    expect((await node.http('DELETE', '/v1/registry/bot')).headers.get('allow')).toBe('GET, PATCH');
    expect(verdict(await node.http('GET', '/v1/nothing'))).toBe('404 route_not_found');
    expect(await node.entries()).toEqual(before);
  });
});

describe('the rate limit', () => {
  const from =
    (node) =>
    async (address: string, token = undefined) =>
      (await node.http('GET', '/v1/registry', { token, headers: { 'x-forwarded-for': address } })).status;

  it('keeps callers apart behind a trusted proxy, and refills', async () => {
    const node = await startNode('acme.example', { rateLimit: 1, trustProxy: ['127.0.0.1'] });
    const get = from(node);
    const steps = [
      ['192.0.2.1', 200],
      ['192.0.2.1', 429],
      ['192.0.2.1:4711', 429],
      ['::ffff:192.0.2.1', 429],
      ['192.0.2.2, 192.0.2.1', 429],
      ['192.0.2.2', 200],
      ['2001:db8::1', 200],
      ['[2001:db8::2]:4711', 429],
      ['2001:db8:0:1::1', 200],
      ['192.0.2.3', 401, 'guess'],
      ['192.0.2.3', 429, 'guess'],
      ['192.0.2.3', 200, node.token],
      ['192.0.2.4', 429, node.token],
    ];
    for (const [address, status, token] of steps) expect(await get(address, token), address).toBe(status);
    node.clock.advance(1000);
    expect(await get('192.0.2.1')).toBe(200);
  });

  it('ignores X-Forwarded-For from anyone else, and says when to retry', async () => {
    const node = await startNode('acme.example', { rateLimit: 1 });
    expect([await from(node)('192.0.2.1'), await from(node)('192.0.2.2')]).toEqual([200, 429]);
    expect((await node.http('GET', '/v1/registry')).headers.get('retry-after')).toBe('1');
  });

  it("lets no flood of lookups take a gateway's feed away", async () => {
    const node = await startNode('acme.example', { rateLimit: 1 });
    const post = async (path, body) => (await node.http('POST', `/v1/gateway/${path}`, { body })).status;
    expect([
      await post('facts', { agent_id: 'nobody' }),
      await post('facts', { agent_id: 'nobody' }),
      await post('feed', { follower: 'a'.repeat(16), cursors: {}, wait_ms: 0 }),
    ]).toEqual([404, 429, 200]);
  });

  it("counts each caller's event streams", async () => {
    const node = await startNode();
    const done = new AbortController();
    onTestFinished(() => done.abort());
    const open = (client) => client.events({ signal: done.signal });
    const streams = await Promise.all(names(64).map(() => open(node.anyone)));
    expect([await outcome(open(node.anyone)), await outcome(open(node.admin)), streams.length]).toEqual([
      'rate_limited',
      'ok',
      64,
    ]);
  });
});
