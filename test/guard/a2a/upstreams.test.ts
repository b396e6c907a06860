/** Upstreams as they are: where their cards and routes lie, and input that is theirs to judge. */
import { text as readText } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { capabilityOfSkill } from '../../../src/core/card/skills.js';
import { parseCapability } from '../../../src/core/names/capabilities.js';
import { SEEDED } from '../../support/properties.js';
import { startUpstream } from '../harness.js';
import { message, speaker, startScene, stockClient } from './scene.js';
import { cardAt, startJavaScriptServer } from './server.js';

const CARD = '/.well-known/agent-card.json';
const SEND = { jsonrpc: '2.0', id: 1, method: 'SendMessage', params: { message: message('hello') } };

/** It has a card at each of `cards`, for a JSON-RPC endpoint at that path, and notes every POST. */
async function upstreamWith(cards: Record<string, string>) {
  const posts: string[] = [];
  const { url } = await startUpstream(async (request, response) => {
    if (request.method === 'POST') posts.push(`${request.url} ${await readText(request)}`);
    const supportedInterfaces = [
      { url: `http://inside${cards[request.url]}`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
    ];
    response.statusCode = request.method === 'POST' || request.url in cards ? 200 : 404;
    response.end(
      JSON.stringify(request.method === 'POST' ? { result: {} } : cardAt('', { supportedInterfaces })),
    );
  });
  return { url, posts };
}

it.for([
  {
    cards: { [`/a2a/one${CARD}`]: '/a2a/one', [CARD]: '/a2a/two' },
    path: '/a2a/one',
    shown: '/a2a/one',
    sent: '/a2a/one',
  },
  { cards: { '/.well-known/agent.json': '/' }, shown: '/', sent: '/' },
  { cards: { '/cards?id=7': '/a2a?id=7' }, cardPath: '/cards?id=7', shown: '/a2a', sent: '/a2a?id=7' },
  {
    cards: { [CARD]: '/rpc' },
    publicUrl: 'https://acme.example/auditor',
    shown: '/auditor/rpc',
    sent: '/rpc',
  },
])('finds the card, and sends $shown to $sent', async ({ cards, path = '', shown, sent, ...options }) => {
  const upstream = await upstreamWith(cards);
  const { guard, visitor } = await startScene(upstream.url + path, options);
  const { body: card } = await speaker(guard.localUrl).http('GET', path + CARD);
  expect(card.supportedInterfaces[0].url).toBe(new URL(guard.url).origin + shown);
  const { description } = card.securitySchemes['agent-registry'].oauth2SecurityScheme;
  expect(description).toContain(`resource=${guard.url} (RFC 8707), and authenticate with private_key_jwt`);
  const { http } = await visitor('planner');
  const replies = [
    await http('POST', shown, SEND),
    await http('POST', '/a2a/two', SEND),
    await http('POST', `${shown}?id=8`, SEND),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 404, sent.includes('?') ? 400 : 404]);
  expect(upstream.posts).toEqual([`${sent} ${JSON.stringify(SEND)}`]);
});

it('passes what it does not judge byte for byte, and refuses a second reading of what it does', async () => {
  const upstream = await upstreamWith({ [CARD]: '/rpc' });
  const { http } = await (await startScene(upstream.url)).visitor('planner');
  const sending = (inMessage: string, beside = '') =>
    `{"jsonrpc":"2.0","id":725653563933458433,"method":"SendMessage","params":{"message":{"messageId":"m",${inMessage}}${beside}}}`;
  const legal = sending(
    String.raw`"parts":[{"text":"\ud83d"},{"data":{"n":725653563933458433,"a":1,"a":2,"A":1e400}}], "mood":"calm"`,
    ',"configuration":{"priority":1},"metadata":{"taskId":"x","TASKID":"y"},"future":[]',
  );
  expect((await http('POST', '/rpc?trace=on', legal)).status).toBe(200);
  for (const [path, body] of [
    ['/rpc', sending('"taskId":"theirs","taskId":null')],
    ['/rpc', sending(String.raw`"ta\u017fkId":"theirs"`)],
    ['/rpc', sending('"__proto__":{"taskId":"theirs"}')],
    ['/rpc', sending('"parts":[]', ',"Message":{"taskId":"theirs"}')],
    ['/rpc?message.taskId=theirs', legal],
    ['/rpc?a=1;id[]=theirs', legal],
  ]) {
    const { status, text } = await http('POST', path, body);
    expect([status, text], body).toEqual([
      400,
      expect.stringContaining('"id":725653563933458433,"error":{"code":-32602'),
    ]);
  }
  expect(upstream.posts).toEqual([`/rpc?trace=on ${legal}`]);
});

it.for(['http', 'results'])("gives A2A's own errors, with --refusals %s", async (refusals) => {
  const { guard, visitor } = await startScene((await startJavaScriptServer()).url, { refusals });
  const { token, rpc, http } = await visitor('planner');
  for (const binding of ['JSONRPC', 'HTTP+JSON']) {
    const client = await stockClient(guard.url, token, binding);
    await expect(client.getTask({ id: 'none' })).rejects.toMatchObject({ name: 'TaskNotFoundError' });
  }
  const seen = async (asking) => {
    const { status, body } = await asking;
    return [status, body.code, body.error.details?.[0].reason ?? body.error.code];
  };
  const inRpc = (status: number, code: string, own: number) =>
    refusals === 'http' ? [status, code, own] : [200, undefined, own];
  expect([
    await seen(rpc('GetTask', { id: 'none' })),
    await seen(rpc('CreateTaskPushNotificationConfig', {})),
    await seen(rpc('ListTasks', {})),
    await seen(rpc('Dance', {})),
    await seen(rpc('Dance', {}, { 'a2a-version': '7.0' })),
    await seen(http('POST', '/rpc', '{')),
    await seen(http('POST', '/rest/tasks/x/pushNotificationConfigs', {})),
    await seen(http('GET', '/rest/v1/tasks/x')),
  ]).toEqual([
    inRpc(404, 'not_found', -32001),
    inRpc(403, 'forbidden', -32003),
    inRpc(403, 'forbidden', -32004),
    inRpc(400, 'invalid_request', -32601),
    inRpc(400, 'invalid_request', -32009),
    inRpc(400, 'invalid_json', -32700),
    [403, 'forbidden', 'PUSH_NOTIFICATION_NOT_SUPPORTED'],
    [404, 'route_not_found', 'VERSION_NOT_SUPPORTED'],
  ]);
  expect((await (await visitor('other', ['x'])).rpc('SendMessage', SEND.params)).status).toBe(403);
});

it("makes a capability of its own of any skill's ID", () => {
  const id = fc.oneof(
    fc.string({ minLength: 1, unit: 'grapheme' }),
    fc.string({ minLength: 1, maxLength: 400, size: 'max', unit: fc.constantFrom('a', ':', ' ') }),
  );
  fc.assert(
    fc.property(id, (given) => {
      const capability = parseCapability(capabilityOfSkill(given));
      expect(capabilityOfSkill(capability)).toBe(capability);
      expect(capabilityOfSkill(`${given} `)).not.toBe(capability);
    }),
    SEEDED,
  );
});
