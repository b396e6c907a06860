/** Acme, Globex and guards at Acme, as real processes that one test file shares. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { vi } from 'vitest';
import { Agent } from '../../../src/client/index.js';
import type { Served, Workspace } from '../../cli/harness.js';
import { freePort } from '../../support/mongod.js';

const python = resolve('.venv/agents/bin/python');
export const PYTHON = existsSync(python) && python;

export function until<T>(check: () => T | Promise<T>) {
  return vi.waitFor(check, { timeout: 90_000, interval: 50 });
}

export class Scene {
  acme: Served;
  globex: Served;
  #agents = 0;

  constructor(private readonly here: Workspace) {}

  async start() {
    const serve = (name: string) => this.here.serve(`--org ${name}.example --data ${name}`);
    [this.acme, this.globex] = await Promise.all([serve('acme'), serve('globex')]);
    const anchorOf = ({ org, url, fingerprint }: Served) => ({ org, url, fingerprint });
    await this.acme.admin.peers.add(anchorOf(this.globex));
    await this.globex.admin.peers.add(anchorOf(this.acme));
    await until(async () => {
      if (!(await this.acme.admin.peers.get('globex.example')).feed.live) throw new Error('No feed yet');
    });
  }

  /** Gives the address of the guarded MCP endpoint. */
  async guard(upstream: string, flags = '') {
    const port = await freePort();
    const { output } = this.here.start(
      `guard --data acme --upstream ${upstream} --port ${port} --protocol mcp --capability files ${flags}`.trim(),
    );
    await listening(`http://127.0.0.1:${port}`, output);
    return `http://127.0.0.1:${port}/mcp`;
  }

  /** The server of `server.py`. */
  async pythonServer() {
    const port = await freePort();
    const { output } = this.here.spawn(python, [resolve('test/guard/mcp/server.py'), String(port)]);
    const url = `http://127.0.0.1:${port}`;
    await listening(url, output);
    const lines = () => output.stdout.split('\n').slice(0, -1);
    return {
      url,
      did: (event: string) =>
        lines()
          .map((line) => JSON.parse(line))
          .filter((line) => line.event === event)
          .map(({ text }) => text),
    };
  }

  /** In as many grants as it takes. */
  async grant(to: string, capabilities: string[]) {
    for (let at = 0; at < capabilities.length; at += 50)
      await this.acme.admin.grants.add({ to, capabilities: capabilities.slice(at, at + 50) });
  }

  /** A new agent of Globex's. At home it claims everything, which must count for nothing at Acme. */
  async visitor(capabilities: string[], when?: string) {
    const name = `bot-${++this.#agents}`;
    const id = `${name}@globex.example`;
    const key = this.here.key(`${name}.pem`);
    await this.globex.admin.register({ agent_id: name, owner: 'ops', capabilities: ['files:*'] }, { key });
    const grant =
      capabilities.length > 0 && (await this.acme.admin.grants.add({ to: id, capabilities, when }));
    const agent = await Agent.open({ id, key, url: this.globex.url });
    return { name, id, key, keyFile: this.here.path(`${name}.pem`), grant, agent };
  }
}

export type Visitor = Awaited<ReturnType<Scene['visitor']>>;

export function listening(url: string, output: { stderr: string }) {
  return until(() =>
    fetch(url).then(
      (reply) => reply.text(),
      () => Promise.reject(new Error(`Nothing listens at ${url}: ${output.stderr}`)),
    ),
  );
}
