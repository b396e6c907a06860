import fc from 'fast-check';
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { startWithBot } from '../registry/cast.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, startRelay } from '../support/relay.js';

// None of these is a URL: the only one that is ever sent is the test's own server.
const JUNK = [
  null,
  true,
  -1,
  0,
  1.5,
  1e300,
  2 ** 53 - 1,
  '',
  ' ',
  '*',
  '\u0000',
  '\ud800',
  '../..',
  'constructor',
  'é😀',
  'a.b.c',
  'x'.repeat(3000),
  'ed25519:',
  '9999-99-99',
  [],
  [[]],
  [null],
  ['\u0000'],
  {},
  { $ne: null },
  { kty: 'OKP', crv: 'Ed25519', x: 5 },
  { id: {} },
];
const BROKEN = [
  '',
  '{',
  '[]',
  'null',
  '"x"',
  '{"a":1,"a":2}',
  '{"__proto__":{}}',
  '{"a":1e999}',
  '['.repeat(5000),
  Buffer.from([0xff, 0xfe, 0x7b]),
];
const IDS = [
  'nobody',
  '%',
  '%00',
  '%ff',
  '%2F',
  'a@b@c',
  '@',
  'bot@nowhere.example',
  '__proto__',
  'x'.repeat(3000),
];

it('answers malformed requests on every route with no 5xx, and keeps the log valid', async () => {
  const { node, anyone, key, clock } = await startWithBot();
  const receiver = await startRelay(() => node.url);
  receiver.on['*'] = DOWN;
  const document = (await node.http('GET', '/openapi.json')).body;
  const { approval_id } = await anyone.setCapabilities('bot', { capabilities: ['x'] }, { key });
  const { roots, descriptor } = await anyone.anchor();
  const public_key = PrivateKey.generate().publicKey;
  // Sound values, so that the junk beside them gets past the first check.
  const sound = {
    agent_id: 'bot',
    public_key,
    new_public_key: public_key,
    owner: 'platform',
    capabilities: ['a'],
    id: 'team',
    name: 'name',
    role: 'reader',
    action: 'revoke',
    message: 'a.b.c',
    signature: 'AA',
    timestamp: clock.now(),
    url: receiver.url,
    org: 'globex.example',
    fingerprint: `sha256:${'0'.repeat(64)}`,
    reason: 'why',
    roots,
    descriptor,
    seq: 0,
    size: 1,
    from: 1,
    to: 1,
  };
  const ids = { approvals: approval_id, owners: 'platform', peers: 'globex.example' };
  const statuses = new Set<number>();

  for (const [path, item] of Object.entries(document.paths)) {
    for (const [method, { parameters, requestBody }] of Object.entries(item)) {
      const { properties = {}, required = [] } = requestBody?.content['application/json'].schema ?? {};
      const inQuery = parameters.filter((parameter) => parameter.in === 'query');
      const soundOf = (names: string[]) => Object.fromEntries(names.map((name) => [name, sound[name]]));
      const base = {
        id: ids[path.split('/')[2]] ?? 'bot',
        token: node.token,
        query: soundOf(inQuery.filter((given) => given.required).map(({ name }) => name)),
        body: requestBody && soundOf(required),
      };
      const junk = fc.constantFrom(...JUNK);
      const faults = [
        fc.constantFrom('x', 'a.b.c', 'e30.e30.', undefined).map((token) => ({ token })),
        ...(path.includes('{id}') ? [fc.constantFrom(...IDS).map((id) => ({ id }))] : []),
        ...(requestBody ? [fc.constantFrom(...BROKEN).map((body) => ({ body }))] : []),
        ...[...inQuery.map(({ name }) => name), 'unknown'].map((name) =>
          junk.map((value) => ({ query: { ...base.query, [name]: String(value) } })),
        ),
        ...Object.keys(properties).map((name) =>
          junk.map((value) => ({ body: { ...base.body, [name]: value } })),
        ),
      ];
      const numRuns = Number(process.env.AGENT_REGISTRY_TEST_MALFORMED ?? 4);
      const samples = faults.flatMap((fault, at) =>
        fc.sample(fault, { seed: SEEDED.seed + at + 31 * path.length, numRuns, unbiased: true }),
      );
      const send = async (fault) => {
        const { id, token, query, body } = { ...base, ...fault };
        const url = `${path.replace('{id}', id)}?${new URLSearchParams(query)}`;
        // A stream that opens would never end.
        const verb = path === '/v1/events' ? 'HEAD' : method.toUpperCase();
        const reply = await node.http(verb, url, { body, token });
        const what = `${verb} ${path} ${JSON.stringify(fault).slice(0, 300)}: ${reply.text.slice(0, 200)}`;
        expect.soft(reply.status, what).toBeLessThan(500);
        if (reply.status >= 400 && verb !== 'HEAD')
          expect
            .soft(reply.body, what)
            .toMatchObject({ status: reply.status, code: expect.any(String), detail: expect.any(String) });
        statuses.add(reply.status);
      };
      await Promise.all(samples.map(send));
    }
  }
  expect([...statuses]).toEqual(expect.arrayContaining([200, 400, 401, 404]));
  await node.verify();
});
