/** `agent-registry guard` at Acme, in front of an MCP server, and Globex's agents that call it. */
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { PrivateKey, signJwt } from '../../dist/client/index.js';
import { check } from './measure.js';
import { pair } from './nodes.js';
import type { Rig, Served } from './rig.js';

export const RESULT = JSON.stringify({
  jsonrpc: '2.0',
  id: 1,
  result: { content: [{ type: 'text', text: 'hello' }] },
});
export const CALLERS = 20;

export interface GuardScene {
  acme: Served;
  globex: Served;
  upstreamPort: number;
}

export interface GuardProcess {
  url: string;
  monitorUrl: string | null;
  /** Resolves to its peak resident memory, in MB. */
  stop(): Promise<number>;
}

export async function startScene(rig: Rig, server = 'rig/tool-server'): Promise<GuardScene> {
  const acme = await rig.serve(rig.scratch(), { org: 'acme.example' });
  const globex = await rig.serve(rig.scratch(), { org: 'globex.example' });
  await pair(acme, globex);
  await acme.admin.grants.add({ to: '*@globex.example', capabilities: ['files:read_file'] });
  return { acme, globex, upstreamPort: await rig.fork(server)<number>(RESULT) };
}

export async function startGuard(
  rig: Rig,
  { acme, upstreamPort }: GuardScene,
  upstream = ['--upstream', `http://127.0.0.1:${upstreamPort}`],
  token = acme.token,
): Promise<GuardProcess> {
  const { printed, child, peak } = await rig.command<{ url: string; monitor_url: string | null }>([
    ...['guard', '--url', acme.anchor.url, `--token=${token}`, '--port', '0'],
    ...['--protocol', 'mcp', '--capability', 'files', ...upstream],
  ]);
  return {
    url: printed.url,
    monitorUrl: printed.monitor_url,
    stop(): Promise<number> {
      child.kill('SIGTERM');
      return peak();
    },
  };
}

export function tokensFor(scene: GuardScene, prefix: string, resource: string): Promise<string[]> {
  return Promise.all(
    Array.from({ length: CALLERS }, (_, index) => tokenFor(scene, `${prefix}-${index}`, resource)),
  );
}

/** Registers an agent at Globex, and gets it a token from Acme. With `consent`, the token is for the person who gives it. */
export async function tokenFor(
  { acme, globex }: GuardScene,
  agent_id: string,
  resource: string,
  consent?: () => Promise<{ token: string }>,
): Promise<string> {
  const key = PrivateKey.generate();
  await globex.admin.register({ agent_id, owner: 'platform', capabilities: ['plan'] }, { key });
  const body = new URLSearchParams({
    grant_type: 'client_credentials',
    ...(consent && {
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      subject_token: (await consent()).token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
    }),
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await signJwt(`${agent_id}@globex.example`, key, acme.anchor.url, Date.now()),
    resource,
  });
  const reply = await fetch(`${acme.anchor.url}/oauth/token`, { method: 'POST', body });
  check(reply.ok, `${agent_id} got no token, but ${reply.status}.`);
  return ((await reply.json()) as { access_token: string }).access_token;
}

export async function openStream(url: string, token: string): Promise<IncomingMessage> {
  const headers = { authorization: `Bearer ${token}`, accept: 'text/event-stream' };
  const request = get(`${url}/mcp`, { headers, agent: false }).on('error', () => {});
  const [stream] = (await once(request, 'response')) as [IncomingMessage];
  check(stream.statusCode === 200, `A stream was refused with ${stream.statusCode}.`);
  await once(
    stream.on('error', () => {}),
    'data',
  );
  return stream;
}
