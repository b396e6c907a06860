/** Acme's MCP server and two A2A agents, behind two guards, behind round-robin nginx. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import express from 'express';
import { expect, onTestFinished } from 'vitest';
import { z } from 'zod';
import { SKILL, startWorker } from '../client/hire/worker.js';
import { freePort } from '../support/mongod.js';
import { startNginx } from '../support/nginx.js';
import { tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { gated } from '../support/relay.js';
import { startChild } from './child.js';
import type { NodeProcess } from './node-process.js';

/** One streams its progress, and the other must be polled. */
export const AUDITORS = ['streamer', 'polled'];

/** What the services have been asked to do, by the name that the caller gave the work. */
export class WorkDone {
  readonly runs = new Map<string, number>();
  /** The work that its service was told to give up. */
  readonly dropped = new Set<string>();
  readonly #holds = new Map<string, Promise<void>>();

  /** That work will not end until the result is called. */
  hold(name: string) {
    const { promise, resolve } = gated();
    this.#holds.set(name, promise);
    return resolve;
  }

  async run(name: string) {
    this.runs.set(name, (this.runs.get(name) ?? 0) + 1);
    await this.#holds.get(name);
    return `did ${name}`;
  }
}

/** The stock server, with sessions. It replies in JSON, so that a caller learns at once of a broken connection. */
async function startToolServer(work: WorkDone) {
  const sessions = new Map<string, StreamableHTTPServerTransport>();
  const open = async () => {
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      enableJsonResponse: true,
      onsessioninitialized: (id) => void sessions.set(id, transport),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    const server = new McpServer({ name: 'files', version: '1' });
    server.registerTool('work', { inputSchema: { name: z.string() } }, async ({ name }) => ({
      content: [{ type: 'text', text: await work.run(name) }],
    }));
    await server.connect(transport);
    return transport;
  };
  const app = express().all('/mcp', express.json(), async (request, response) => {
    const id = request.header('mcp-session-id');
    const transport = id === undefined ? await open() : sessions.get(id);
    if (!transport) return void response.sendStatus(404);
    response.on(
      'close',
      () => response.writableEnded || work.dropped.add(request.body?.params?.arguments?.name),
    );
    await transport.handleRequest(request, response, request.body);
  });
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

function startAuditor(work: WorkDone, streaming: boolean) {
  return startWorker({
    streaming,
    async work(job) {
      const name = job.start().message.parts[0].text;
      void job.ended.then(() => job.isCancelled && work.dropped.add(name));
      job.finish(await work.run(name));
    },
  });
}

/** `agent-registry guard --config`, which comes back on the same ports. */
export class ConfiguredGuard {
  child!: ReturnType<typeof startChild>;
  readonly #config = join(tempFolder(), 'guard.json');

  constructor(
    private readonly node: NodeProcess,
    readonly services: { port: number }[],
  ) {
    writeFileSync(this.#config, JSON.stringify({ services }));
  }

  /** `address` is as nginx gives it. */
  listensAt(address: string | undefined) {
    return this.services.some(({ port }) => address?.endsWith(`:${port}`));
  }

  async start() {
    const { url, folder } = this.node;
    const flags = ['--url', url, `--token=${folder.readAdminToken()}`, '--config', this.#config];
    this.child = startChild([CLI, 'guard', '--json', ...flags]);
    await this.child.printed();
  }
}

/** nginx passes a POST on only if it could not connect, and says in `x-guard` which guards it tried. */
const balancerOf = (port: number, targets: number[]) => `
  upstream guards_${port} { ${targets.map((target) => `server 127.0.0.1:${target} max_fails=0;`).join(' ')} }
  server {
    listen 127.0.0.1:${port};
    add_header x-guard $upstream_addr always;
    location / {
      proxy_pass http://guards_${port};
      proxy_http_version 1.1;
      proxy_set_header host $http_host;
      proxy_buffering off;
      proxy_read_timeout 10m;
    }
  }`;

export async function startTwoGuards(nginx: string, acme: NodeProcess) {
  const work = new WorkDone();
  const upstreams: { name: string; upstream: string; protocol: string; for?: string }[] = [
    { name: 'files', protocol: 'mcp', upstream: await startToolServer(work) },
  ];
  for (const name of AUDITORS) {
    await acme.hire(name, [SKILL]);
    const { url } = await startAuditor(work, name === 'streamer');
    upstreams.push({ name, protocol: 'a2a', upstream: url, for: name });
  }
  const ports = () => Promise.all(upstreams.map(() => freePort()));
  const [fronts, ...backs] = await Promise.all([ports(), ports(), ports()]);
  const urls = fronts.map((port) => `http://127.0.0.1:${port}`);
  const guards = backs.map(
    (own) =>
      new ConfiguredGuard(
        acme,
        upstreams.map((service, at) => ({ ...service, port: own[at], public_url: urls[at] })),
      ),
  );
  startNginx(
    nginx,
    tempFolder(),
    fronts
      .map((port, at) =>
        balancerOf(
          port,
          backs.map((own) => own[at]),
        ),
      )
      .join(''),
  );
  await Promise.all(guards.map((guard) => guard.start()));

  for (const [at, name] of AUDITORS.entries()) {
    const reply = await fetch(`${urls[at + 1]}/.well-known/agent-card.json`);
    expect(reply.status).toBe(200);
    await acme.admin.update(name, { metadata: { agent_card: await reply.json() } }, {});
  }
  return { work, guards, mcpUrl: `${urls[0]}/mcp` };
}
