/** Acme's auditor behind a guard, and Globex's agents that call it. */
import { randomUUID } from 'node:crypto';
import { SendMessageRequest } from '@a2a-js/sdk';
import {
  ClientFactory,
  createAuthenticatingFetchWithRetry,
  JsonRpcTransportFactory,
  RestTransportFactory,
} from '@a2a-js/sdk/client';
import { Agent } from '../../../src/client/index.js';
import { startPair } from '../../support/nodes.js';
import { startGuard } from '../harness.js';

export async function startScene(upstream: string, options = {}) {
  const { acme, globex, clock } = await startPair();
  await acme.register('auditor', { capabilities: ['audit:*'] });
  const guard = await startGuard(acme, upstream, { protocol: 'a2a', forAgent: 'auditor', ...options });

  /** One of Globex's agents, which claims every right at home and is granted `capabilities` here. */
  const visitor = async (name: string, capabilities = ['audit:*']) => {
    const key = await globex.register(name, { capabilities: ['*'] });
    const id = `${name}@${globex.org}`;
    const grant = await acme.admin.grants.add({ to: id, capabilities });
    const agent = await Agent.open({ id, key, url: globex.url, clock });
    const token = await agent.accessToken(guard.url, { issuer: acme.node.url });
    return { id, agent, grant, token, ...speaker(guard.localUrl, token) };
  };
  return { acme, globex, clock, guard, visitor };
}

/** Raw requests. A body that is text is sent as it is. */
export function speaker(url: string, token = '') {
  const http = async (method: string, path: string, body?: unknown, headers = {}) => {
    const response = await fetch(url + path, {
      method,
      headers: {
        authorization: `Bearer ${token}`,
        'content-type': 'application/json',
        'a2a-version': '1.0',
        ...headers,
      },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = /json/.test(response.headers.get('content-type') ?? '');
    return { status: response.status, text, body: isJson ? JSON.parse(text) : undefined };
  };
  const rpc = (method: string, params: unknown, headers = {}) =>
    http('POST', '/rpc', { jsonrpc: '2.0', id: 1, method, params }, headers);
  const open = async (text = 'ask') =>
    (await rpc('SendMessage', { message: message(text) })).body.result.task;
  return { http, rpc, open };
}

/** The upstream's own ID, which follows the seal. */
export const unsealed = (id: string) => id.replace(/^s1_.{22}_/, '');

export function message(text: string, fields = {}) {
  return { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text }], ...fields };
}

export function sending(text: string, fields = {}) {
  return SendMessageRequest.fromJSON({ message: message(text, fields) });
}

/** The stock JavaScript client, which learns all but the token from the guard's card. */
export async function stockClient(url: string, token: string, binding: string, version = '1.0') {
  const fetchImpl = createAuthenticatingFetchWithRetry(fetch, {
    headers: async () => ({ authorization: `Bearer ${token}` }),
    shouldRetryWithHeaders: async () => undefined,
  });
  const options = { fetchImpl, legacyCompat: { enabled: true } };
  const Transport = binding === 'JSONRPC' ? JsonRpcTransportFactory : RestTransportFactory;
  const factory = new ClientFactory({ transports: [new Transport(options)] });
  const client = await factory.createFromUrl(url);
  if (version === '1.0') return client;
  const card = await client.getAgentCard();
  const supportedInterfaces = card.supportedInterfaces.filter((each) => each.protocolVersion === version);
  return factory.createFromAgentCard({ ...card, supportedInterfaces });
}
