/** A program that the demo runs in a process of its own. */
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { RegistryError } from '../../core/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../core/limits.js';

export const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));

/** Without the user's own settings, collectors and proxies, which could point the demo at something real. */
export function cleanEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(AGENT_REGISTRY|OTEL)_|_proxy$/i.test(name)),
  );
}

export function runCommand(args: string[], input = ''): { passed: boolean; printed: string } {
  const options = { input, env: cleanEnvironment(), timeout: MINUTE, encoding: 'utf8' } as const;
  const { status, stdout } = spawnSync(process.execPath, [MAIN, ...args], options);
  return { passed: status === 0, printed: stdout };
}

export class Child {
  #process: ChildProcess | undefined;

  constructor(private readonly name: string) {}

  /** Resolves to the first line that it prints. `onLog` takes the lines of its stderr, which are otherwise shown. */
  async start(args: string[], onLog?: (line: string) => void): Promise<string> {
    const child = spawn(process.execPath, args, {
      env: cleanEnvironment(),
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.#process = child;
    if (onLog) createInterface(child.stderr).on('line', onLog);
    else child.stderr.on('data', (bytes) => process.stderr.write(bytes));
    const timer = setTimeout(() => this.kill(), MINUTE);
    return new Promise<string>((resolve, reject) => {
      const fail = (): void => reject(new RegistryError('unavailable', `${this.name} did not start.`));
      child.once('error', fail);
      createInterface(child.stdout).once('line', resolve).once('close', fail);
    }).finally(() => clearTimeout(timer));
  }

  async stop(): Promise<void> {
    const child = this.#process;
    if (!child?.pid || child.exitCode !== null || child.signalCode !== null) return;
    const timer = setTimeout(() => this.kill(), LIMITS.drainMs + SECOND);
    child.kill();
    await once(child, 'exit');
    clearTimeout(timer);
  }

  kill(): void {
    this.#process?.kill('SIGKILL');
  }
}
