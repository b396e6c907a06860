/** The processes and scratch files of one group of measurements. Closing it ends them all. */
import { type ChildProcess, fork, type Serializable, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { cleanEnvironment, MAIN } from '../../dist/cli/demo/child.js';
import { RegistryClient } from '../../dist/client/index.js';
import { readLines } from '../../dist/core/encoding/lines.js';
import type { Done, Job } from '../load/main.js';
import type { Workload } from '../load/workloads.js';
import { KEPT, ORG } from './population.js';
import type { Worst } from './stall-probe.js';

export interface Served {
  port: number;
  anchor: { org: string; url: string; fingerprint: string };
  token: string;
  admin: RegistryClient;
  logFile: string;
  /** From starting the process until it is ready. */
  startMs: number;
  /** What `stall-probe` has seen since the last call. Only for a node that was started with `heapMb`. */
  worst(): Promise<Worst>;
  /** Resolves to its peak resident memory, in MB. */
  stop(): Promise<number>;
}

type Ask = <Answer>(message: Serializable) => Promise<Answer>;

export const pathOf = (module: string): string => fileURLToPath(new URL(`../${module}.js`, import.meta.url));

function askerOf(child: ChildProcess, ifEnded: string): Ask {
  const ended = once(child, 'exit').then(() => Promise.reject(new Error(ifEnded)));
  ended.catch(() => {});
  return async (message) => {
    // A send fails only if the child has ended, which `ended` reports.
    child.send(message, () => {});
    return (await Promise.race([once(child, 'message'), ended]))[0];
  };
}

export class Rig {
  readonly #children: ChildProcess[] = [];
  readonly #folder: string;
  #files = 0;
  #load: Ask | undefined;

  /** With `profiles`, each command leaves a CPU profile in that folder. */
  constructor(private readonly profiles?: string) {
    // Not the system's temporary folder, which may be in memory, where durability costs nothing.
    mkdirSync(KEPT, { recursive: true });
    this.#folder = mkdtempSync(join(KEPT, 'run-'));
  }

  scratch(): string {
    return join(this.#folder, String(this.#files++));
  }

  spawn(program: string, args: string[], stdio: StdioOptions, env: NodeJS.ProcessEnv = {}): ChildProcess {
    const child = spawn(program, args, { stdio, env: { ...cleanEnvironment(), ...env } });
    this.#children.push(child);
    return child;
  }

  /** Starts one of the benchmark's own programs, which answers each message with one. */
  fork(module: string, { quiet = false } = {}): Ask {
    const child = fork(pathOf(module), { stdio: quiet ? 'ignore' : 'inherit', env: cleanEnvironment() });
    this.#children.push(child);
    return askerOf(child, `bench/${module} failed.`);
  }

  /** Requests a second, from another process. */
  async rate<W extends Workload>(job: Job<W>): Promise<number> {
    this.#load ??= this.fork('load/main');
    const { requests, ms } = await this.#load<Done>(job);
    return (requests * 1000) / ms;
  }

  /** Runs `agent-registry` with its log going to a file. Resolves at the JSON that it prints. */
  async command<Printed>(
    args: string[],
    heapMb?: number,
  ): Promise<{ printed: Printed; child: ChildProcess; logFile: string; peak: () => Promise<number> }> {
    const [logFile, peakFile] = [this.scratch(), this.scratch()];
    const log = openSync(logFile, 'w');
    const profile = this.profiles ? ['--cpu-prof', '--cpu-prof-dir', resolve(this.profiles)] : [];
    const capped = heapMb ? [`--max-old-space-size=${heapMb}`, '--import', pathOf('rig/stall-probe')] : [];
    const stdio: StdioOptions = heapMb ? ['ignore', 'pipe', log, 'ipc'] : ['ignore', 'pipe', log];
    const flags = [...profile, ...capped, '--import', pathOf('rig/probe'), MAIN, '--json', ...args];
    const child = this.spawn(process.execPath, flags, stdio, { BENCH_PEAK_FILE: peakFile });
    closeSync(log);
    const exited = once(child, 'exit');
    const { value: line } = await readLines(child.stdout as Readable, 65_536).next();
    if (!line) throw new Error(`agent-registry ${args[0]} failed: ${readFileSync(logFile, 'utf8')}`);
    const peak = async (): Promise<number> => {
      await exited;
      return (Number(readFileSync(peakFile, 'utf8')) * 1024) / 1e6;
    };
    return { printed: JSON.parse(line), child, logFile, peak };
  }

  /** The shipped defaults, but for the rate limit. */
  async serve(
    data: string,
    { org = ORG, flags = [], heapMb }: { org?: string; flags?: string[]; heapMb?: number } = {},
  ): Promise<Served> {
    const started = performance.now();
    const args = ['serve', '--org', org, '--data', data, '--port', '0', '--rate-limit', '0', ...flags];
    const { printed, child, logFile, peak } = await this.command<{ url: string; fingerprint: string }>(
      args,
      heapMb,
    );
    const ask = askerOf(child, `The node of ${org} died.`);
    const startMs = performance.now() - started;
    const { url, fingerprint } = printed;
    const token = readFileSync(join(data, 'admin-token'), 'utf8').trim();
    return {
      port: Number(new URL(url).port),
      anchor: { org, url, fingerprint },
      token,
      admin: new RegistryClient({ url, token }),
      logFile,
      startMs,
      worst: () => ask<Worst>('worst'),
      stop(): Promise<number> {
        child.kill('SIGTERM');
        return peak();
      },
    };
  }

  /** Newest first, so that a node stops before its database. */
  async close(): Promise<void> {
    for (const child of this.#children.splice(0).reverse()) {
      if (!child.pid || child.exitCode !== null || child.signalCode !== null) continue;
      // A profile is written only at a clean exit.
      child.kill(this.profiles ? 'SIGTERM' : 'SIGKILL');
      await once(child, 'exit');
    }
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
