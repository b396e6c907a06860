import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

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
  onTestFinished(() => end());
  return {
    output,
    end,
    hasEnded: () => child.exitCode !== null || child.signalCode !== null,
    /** Sends a message to a preload, and gives its reply. */
    async ask(message: object) {
      child.send(message);
      return (await once(child, 'message', { signal: AbortSignal.timeout(60_000) }))[0];
    },
  };
}
