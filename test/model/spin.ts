import { execFile } from 'node:child_process';
import { copyFile, mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const MODEL = new URL('../../federation/leases.pml', import.meta.url);

export interface Search {
  /** Whether it saw every state that can be reached. */
  isExhaustive: boolean;
  /** The judge's `reached:` lines that no run prints. */
  unreached: string[];
  /** What happens in a run that breaks a promise, a step a line. Empty if there is none. */
  story: string[];
}

/** Builds spin's verifier for one configuration, such as `SECOND=REPLICA LEASE=1`, and runs it. */
export async function search(
  configuration: string,
  { depth = 100_000, memoryMb = 1000 } = {},
): Promise<Search> {
  const cwd = await mkdtemp(join(tmpdir(), 'agent-registry-model-'));
  const run = async (program: string, ...args: string[]) =>
    (await promisify(execFile)(program, args, { cwd, maxBuffer: 2 ** 26 })).stdout;
  // The verifier's exit status tells less than its report does.
  const printed = (error) => (typeof error.code === 'number' ? error.stdout : Promise.reject(error));
  // Merged statements would be missing from the list of those that were never reached.
  const options = ['-o3', ...configuration.split(' ').map((setting) => `-D${setting}`)];
  try {
    await copyFile(MODEL, join(cwd, 'leases.pml'));
    await run('spin', ...options, '-a', 'leases.pml');
    await run('gcc', '-O1', '-w', '-DSAFETY', '-DNOREDUCE', `-DMEMLIM=${memoryMb}`, '-o', 'pan', 'pan.c');
    const report: string = await run('./pan', '-E', '-w20', `-m${depth}`).catch(printed);
    const hasTrail = (await readdir(cwd)).includes('leases.pml.trail');
    const replay: string = hasTrail
      ? await run('spin', ...options, '-T', '-B', '-t', 'leases.pml').catch(printed)
      : '';
    return {
      isExhaustive:
        /^Full statespace search/m.test(report) &&
        /errors: 0$/m.test(report) &&
        /^unreached in proctype judge/m.test(report) &&
        !/depth too small|Search not completed|MEMLIM|out of memory/.test(report),
      unreached: [...report.matchAll(/printf\('reached: (.*)\\n'\)/g)].map(([, what]) => what),
      story: replay.split('\n').filter((line) => line && !/^(spin|reached):/.test(line)),
    };
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}
