/** A node with people, a guard, and an MCP server that keeps every call it gets. */
import { expect } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { startGuard } from '../guard/harness.js';
import { startService, tokenFor } from '../guard/scene.js';
import { startWithPeople } from '../people/scene.js';
import { collect } from '../support/nodes.js';

export const PUBLIC = 'https://files.acme.example';
export const DONE = { content: [{ type: 'text', text: 'deleted' }] };

export async function startHolding(terms = {}) {
  const people = await startWithPeople();
  const { node } = people;
  const ran: string[] = [];
  const upstream = { reply: undefined as undefined | ((response, answer: string) => void) };
  const service = await startService(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    const { id, method } = JSON.parse(text || '{}');
    if (method !== 'tools/call') return void response.writeHead(202).end();
    ran.push(text);
    const answer = JSON.stringify({ jsonrpc: '2.0', id, result: DONE }, null, 1);
    if (upstream.reply) upstream.reply(response, answer);
    else response.writeHead(200, { 'content-type': 'application/json' }).end(answer);
  });
  const bot = await hire(node, 'bot', []);
  const asked = { to: 'bot', capabilities: ['files:delete'], approvers: ['admin'], ...terms };
  const grant = await node.admin.grants.add(asked);
  const own = await tokenFor(bot, node, PUBLIC);

  async function tokenUnder(consent: { token: string }) {
    const form = new URLSearchParams({
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      subject_token: consent.token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await signJwt(bot.id, bot.key, node.node.url, node.clock.now()),
      resource: PUBLIC,
    });
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    return (await node.http('POST', '/oauth/token', { body: String(form), headers })).body.access_token;
  }

  async function guard(options = {}, token = own) {
    const settings = { protocol: 'mcp', capability: 'files', publicUrl: PUBLIC, ...options };
    const running = await startGuard(node, service.url, settings);
    const post = (body: string, shown = token) =>
      fetch(`${running.localUrl}/mcp`, {
        method: 'POST',
        headers: {
          authorization: `Bearer ${shown}`,
          'content-type': 'application/json',
          accept: 'application/json, text/event-stream',
        },
        body,
      });
    const send = async (body: string, shown = token) => read(await post(body, shown));
    return { ...running, post, send };
  }

  /** Resolves once so many requests are listed. */
  async function waiting(count = 1) {
    const list = () => collect(node.admin.callApprovals.list());
    await expect.poll(list).toHaveLength(count);
    return list();
  }
  return { ...people, ran, upstream, asked, grant, guard, waiting, tokenUnder };
}

export function callOf(args = '{"path":"/old"}', more = '') {
  return `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"delete","arguments":${args}${more}}}`;
}

export const WITH_PROGRESS = ',"_meta":{"progressToken":"p1"}';

export async function read(reply: Response) {
  const text = await reply.text();
  const isStream = reply.headers.get('content-type') === 'text/event-stream';
  const texts = isStream
    ? text.split('\n\n').map((event) => event.replace(/^(event:.*|data: )/gm, ''))
    : [text];
  const messages = texts.filter((one) => one.trim() !== '').map((one) => JSON.parse(one));
  return { status: reply.status, messages, last: messages.at(-1) };
}
