import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { CLI } from '../support/process.js';
import { startChild } from './child.js';
import type { NodeProcess } from './node-process.js';

/** Only a name for tokens to carry, so that they outlast the guard's port. Nothing dials it. */
export const RESOURCE = 'https://files.example';
export const READ = ['files:read'];

/** A request for a token for the guard, with a new assertion. */
export async function tokenForm(node: NodeProcess, { id, key }) {
  return new URLSearchParams({
    grant_type: 'client_credentials',
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await signJwt(id, key, node.url),
    resource: RESOURCE,
  });
}

export async function redeem(node: NodeProcess, body: URLSearchParams) {
  return (await node.fetch('/oauth/token', { method: 'POST', body })).json();
}

export async function tokenFor(node: NodeProcess, agent): Promise<string> {
  const reply = await redeem(node, await tokenForm(node, agent));
  expect(reply).toHaveProperty('access_token');
  return reply.access_token;
}

/** `agent-registry guard`, before a service that answers with its caller's ID and never ends `/stream`. */
export class GuardProcess {
  child!: ReturnType<typeof startChild>;
  url!: string;
  requests = 0;
  /** How many streams the service has open. */
  streams = 0;
  #upstream: Promise<string> | undefined;

  constructor(
    private readonly node: NodeProcess,
    private readonly preloads: string[] = [],
  ) {}

  async start() {
    const { node, preloads } = this;
    this.#upstream ??= this.#startService();
    const flags = [
      ...['--url', node.url, `--token=${node.folder.readAdminToken()}`, '--upstream', await this.#upstream],
      ...['--protocol', 'http', '--capability', ...READ, '--port', '0', '--public-url', RESOURCE],
    ];
    this.child = startChild([CLI, 'guard', '--json', ...flags], { preloads });
    this.url = (await this.child.printed()).local_url;
    return this;
  }

  /** The status of one call. */
  async call(token: string) {
    this.requests++;
    const response = await fetch(`${this.url}/file`, { headers: { authorization: `Bearer ${token}` } });
    await response.arrayBuffer();
    return response.status;
  }

  async openStream(token: string) {
    this.requests++;
    const headers = { authorization: `Bearer ${token}` };
    const request = get(`${this.url}/stream`, { headers, agent: false }).on('error', () => {});
    const [response] = await once(request, 'response');
    response.on('error', () => {}).resume();
    expect(response.statusCode).toBe(200);
    return {
      expectCut: () => expect.poll(() => response.destroyed).toBe(true),
      drop: () => request.destroy(),
    };
  }

  async #startService() {
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      if (request.url !== '/stream') return void response.end(request.headers['agent-id']);
      this.streams++;
      response.on('close', () => this.streams--);
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n');
    });
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    return `http://127.0.0.1:${server.address().port}`;
  }
}
