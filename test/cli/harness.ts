/** Runs the built command line as a user does: in real processes, in a temporary folder. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';
import { PrivateKey, RegistryClient } from '../../src/client/index.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export interface Result {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcessWithoutNullStreams;
  /** What it has printed so far. */
  output: { stdout: string; stderr: string };
  ended: Promise<Result>;
}

export interface Served extends Running {
  org: string;
  url: string;
  fingerprint: string;
  token: string;
  admin: RegistryClient;
  stop(signal?: NodeJS.Signals): Promise<Result>;
}

/** Split at spaces if it is text. */
type Arguments = string | string[];

/** Create one at the top of a test file. Whatever it starts ends with that file. */
export class Workspace {
  readonly folder: string;
  readonly #cli: string;
  readonly #running: Running[] = [];
  readonly #servers: Server[] = [];

  /** `cli` is the build to run. `folder` is an earlier workspace's, so that two builds see the same files. */
  constructor({ cli = MAIN, folder }: { cli?: string; folder?: string } = {}) {
    this.#cli = cli;
    this.folder = folder ?? mkdtempSync(join(tmpdir(), 'agent-registry-cli-'));
    afterAll(async () => {
      for (const server of this.#servers) server.close().closeAllConnections();
      for (const { child } of this.#running) child.kill('SIGKILL');
      await Promise.all(this.#running.map(({ ended }) => ended));
      if (!folder) rmSync(this.folder, { recursive: true, force: true });
    });
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  read(name: string): string {
    return readFileSync(this.path(name), 'utf8');
  }

  write(name: string, content: string | Uint8Array): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  key(name: string): PrivateKey {
    const key = PrivateKey.generate();
    this.write(name, key.toPem());
    return key;
  }

  spawn(command: string, args: string[], env: NodeJS.ProcessEnv = {}): Running {
    const child = spawn(command, args, { cwd: this.folder, env: { ...process.env, ...env } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text;
      });
    }
    const running = { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
    this.#running.push(running);
    return running;
  }

  start(args: Arguments, env?: NodeJS.ProcessEnv): Running {
    const words = typeof args === 'string' ? args.split(' ') : args;
    return this.spawn(process.execPath, [this.#cli, ...words], env);
  }

  run(args: Arguments, { env, input }: { env?: NodeJS.ProcessEnv; input?: string } = {}): Promise<Result> {
    const { child, ended } = this.start(args, env);
    child.stdin.end(input);
    return ended;
  }

  /** The output of a command that must succeed. */
  async text(args: Arguments): Promise<string> {
    const { code, stdout, stderr } = await this.run(args);
    if (code !== 0) throw new Error(`${args} exited with ${code}: ${stderr}`);
    return stdout;
  }

  async json(args: string): Promise<ReturnType<typeof JSON.parse>> {
    return JSON.parse(await this.text(`${args} --json`));
  }

  async serve(args: string, env: NodeJS.ProcessEnv = {}): Promise<Served> {
    const running = this.start(`serve --json ${args}`, { AGENT_REGISTRY_PORT: '0', ...env });
    await Promise.race([once(running.child.stdout, 'data'), running.ended]);
    if (!running.output.stdout) throw new Error(`The node did not start: ${running.output.stderr}`);
    const { org, local_url: url, fingerprint, admin_token_path } = JSON.parse(running.output.stdout);
    const token = env.AGENT_REGISTRY_ADMIN_TOKEN ?? readFileSync(admin_token_path, 'utf8').trim();
    const stop = (signal?: NodeJS.Signals): Promise<Result> => {
      running.child.kill(signal);
      return running.ended;
    };
    return { ...running, org, url, fingerprint, token, admin: new RegistryClient({ url, token }), stop };
  }

  async listen(listener: RequestListener, port = 0): Promise<string> {
    const server = createServer(listener).listen(port, '127.0.0.1');
    this.#servers.push(server);
    await once(server, 'listening');
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }

  /** Passes requests on to `url`, and loses the reply to each that `loses` picks. */
  lossyProxy(url: string, loses: (path: string, body: string) => boolean): Promise<string> {
    return this.listen(async (request, response) => {
      const body = Buffer.concat(await request.toArray()).toString();
      const { authorization } = request.headers;
      const lost = loses(request.url ?? '', body);
      const reply = await fetch(url + request.url, {
        method: request.method,
        headers: { 'content-type': 'application/json', ...(authorization && { authorization }) },
        body: body || undefined,
      });
      const text = await reply.text();
      if (lost) response.destroy();
      else response.writeHead(reply.status, { 'content-type': 'application/json' }).end(text);
    });
  }
}
