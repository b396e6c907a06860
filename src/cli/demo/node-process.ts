/** A real `agent-registry serve`, in a process of its own on loopback. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { RegistryClient } from '../../client/index.js';
import { readLines } from '../../core/encoding/lines.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../core/limits.js';

export const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));

/** Without the user's own settings and proxies, which could point the demo at something real. */
export function cleanEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^AGENT_REGISTRY_|_proxy$/i.test(name)),
  );
}

export class NodeProcess {
  url = '';
  fingerprint = '';
  #token = '';
  #child: ChildProcess | undefined;

  constructor(
    readonly org: string,
    readonly data: string,
  ) {}

  get access(): { url: string; token: string } {
    return { url: this.url, token: this.#token };
  }

  get admin(): RegistryClient {
    return new RegistryClient(this.access);
  }

  /** The first start takes any free port. A later one takes the same again, where partners expect it. */
  async start(): Promise<void> {
    const port = this.url ? new URL(this.url).port : '0';
    const flags = ['--org', this.org, '--data', this.data, '--port', port, '--log-level', 'silent', '--json'];
    const child = spawn(process.execPath, [MAIN, 'serve', ...flags], {
      env: cleanEnvironment(),
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    this.#child = child;
    await once(child, 'spawn');
    const timer = setTimeout(() => this.kill(), MINUTE);
    const { value: line } = await readLines(child.stdout, LIMITS.bodyBytes).next();
    clearTimeout(timer);
    if (!line) throw new RegistryError('unavailable', `The node of ${this.org} did not start.`);
    const banner = JSON.parse(line);
    this.url = banner.url;
    this.fingerprint = banner.fingerprint;
    this.#token = readFileSync(banner.admin_token_path, 'utf8');
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    const child = this.#child;
    if (!child?.pid || child.exitCode !== null || child.signalCode !== null) return;
    const timer = setTimeout(() => this.kill(), LIMITS.drainMs + SECOND);
    child.kill(signal);
    await once(child, 'exit');
    clearTimeout(timer);
  }

  kill(): void {
    this.#child?.kill('SIGKILL');
  }
}
