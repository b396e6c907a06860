import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';

const KEPT_OUTPUT = 8192;

export const scriptOf = (name: string) => new URL(`children/${name}.js`, import.meta.url);

/** A Node.js process that is killed when the test ends. `wrapper` is a command that ends by exec-ing it. */
export function startChild(args: string[], { preloads = [], wrapper = [] } = {}) {
  const imports = preloads.flatMap((name) => ['--import', scriptOf(name).href]);
  const [command, ...rest] = [...wrapper, process.execPath, '--expose-gc', ...imports, ...args];
  const child = spawn(command, rest, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output))
    child[name].on('data', (chunk) => (output[name] = (output[name] + chunk).slice(-KEPT_OUTPUT)));
  const exited = once(child, 'close');
  const end = (signal = 'SIGKILL') => {
    child.kill(signal);
    return exited;
  };
  const hasEnded = () => child.exitCode !== null || child.signalCode !== null;
  onTestFinished(() => end());
  return {
    output,
    end,
    hasEnded,
    /** What a command with `--json` prints once it serves. */
    async printed() {
      await expect.poll(() => output.stdout.endsWith('}\n') || hasEnded(), { timeout: 90_000 }).toBe(true);
      if (hasEnded()) throw new Error(`${args[1]} failed: ${output.stdout}${output.stderr}`);
      return JSON.parse(output.stdout);
    },
    /** Sends a message to a preload, and gives its reply. */
    async ask(message: object) {
      child.send(message);
      return (await once(child, 'message', { signal: AbortSignal.timeout(60_000) }))[0];
    },
  };
}
