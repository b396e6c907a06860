/**
 * Runs a page's commands as its reader would, and holds them to the output that the page prints.
 *
 * - The `sh` blocks run in order in one shell, in an empty folder. Every command must succeed.
 * - A `text` block that comes next is all that the block prints, on stdout and stderr. In it, `…` stands
 *   for any text within a line, or on a line of its own for any number of lines.
 * - In an `sh exit=N` block, the last command to fail must exit with N.
 * - An `sh background` block gets a shell of its own, and runs until the test ends. The page goes on once
 *   it has printed its `text` block.
 * - An `sh skip` block is not run.
 * - A block in any language with `file=NAME` is saved under that name.
 */

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { PYTHON } from '../guard/mcp/scene.js';
import { freePort } from '../support/mongod.js';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { type Block, blocksOf } from './markdown.js';

/** It only catches a hang, and reports it before the test's own timeout would. */
const BLOCK_MS = 90_000;
const END_MARK = '[the block ended with status] ';

export interface PageOptions {
  /** The ports that the page names. Each is replaced by a free one, in commands and output alike. */
  ports?: number[];
  /** Paths of programs that it needs, beyond `agent-registry`, `node` and those in /usr/bin and /bin. */
  programs?: string[];
  /** Variables that the page tells its reader to set. */
  env?: NodeJS.ProcessEnv;
}

export interface PageRun {
  /** Where the commands ran. It and the background blocks last until the test ends. */
  folder: string;
  /** The port that stood in for each of the page's. */
  ports: Record<number, number>;
  /** What each `sh` block printed. */
  outputs: string[];
}

/** Call it inside a test. It throws at the first block that does not do what the page says. */
export async function runPage(path: string, options: PageOptions = {}): Promise<PageRun> {
  const ports = await freePortsFor(options.ports ?? []);
  const page = readFileSync(path, 'utf8').replace(/\b\d+\b/g, (number) => `${ports[+number] ?? number}`);
  const computer = new Computer(options.programs ?? [], options.env);
  const shell = computer.openShell();
  const outputs: string[] = [];
  const blocks = blocksOf(page);

  for (const [index, block] of blocks.entries()) {
    const file = flagValue(block, 'file');
    if (file) computer.save(file, block.text);
    if (file || block.language !== 'sh' || block.flags.includes('skip')) continue;

    const next = blocks[index + 1];
    const printed = next?.language === 'text' && !flagValue(next, 'file') ? next.text : undefined;
    try {
      outputs.push(
        block.flags.includes('background')
          ? await startBlock(computer.openShell(), block, printed)
          : await runBlock(shell, block, printed),
      );
    } catch (error) {
      throw new Error(`${path}:${block.line}\n${block.text}${(error as Error).message}`);
    }
  }
  return { folder: computer.folder, ports, outputs };
}

/** An `npx` that runs this checkout's packages, and asks no registry. */
export function offlineNpx(): string {
  const path = join(tempFolder(), 'npx');
  const real = `cd ${quote(resolve())} && exec ${quote(findProgram('npx'))} --offline "$@"`;
  writeFileSync(path, `#!/bin/sh\n[ "$1" = agent-registry ] && exec "$@"\n${real}\n`, { mode: 0o755 });
  return path;
}

export function pythonWithMcp(context: TestContext): string {
  const real = needs(context, 'Python with the mcp package, in .venv/agents', PYTHON);
  // Through a link, Python would not find its virtual environment.
  const path = join(tempFolder(), 'python');
  writeFileSync(path, `#!/bin/sh\nexec ${quote(real)} "$@"\n`, { mode: 0o755 });
  return path;
}

async function runBlock(shell: Shell, block: Block, printed: string | undefined): Promise<string> {
  shell.send(block.text);
  const { output, status } = await shell.waitFor(() => false);
  const expected = Number(flagValue(block, 'exit') ?? 0);
  if (status !== expected) throw new Error(`exited with ${status}, not ${expected}:\n${output}`);
  if (printed !== undefined && !matches(output, printed)) {
    throw new Error(`printed:\n${output}\nbut the page says:\n${printed}`);
  }
  return output;
}

async function startBlock(shell: Shell, block: Block, printed: string | undefined): Promise<string> {
  if (printed === undefined) throw new Error('needs a text block, to tell when it has started');
  shell.send(block.text);
  const { output, status } = await shell.waitFor((soFar) => matches(soFar, printed));
  if (status !== undefined) throw new Error(`exited with ${status}, but should keep running:\n${output}`);
  return output;
}

function matches(output: string, printed: string): boolean {
  const literal = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const lines = printed
    .split('\n')
    .slice(0, -1)
    .map((line) => (line === '…' ? '(?:.*\n)*' : `${line.split('…').map(literal).join('.*')} *\n`));
  return new RegExp(`^${lines.join('')}$`).test(output.replace(/[^\n]$/, '$&\n'));
}

function flagValue({ flags }: Block, name: string): string | undefined {
  return flags.find((flag) => flag.startsWith(`${name}=`))?.slice(name.length + 1);
}

async function freePortsFor(named: number[]): Promise<Record<number, number>> {
  const free = new Set<number>();
  while (free.size < named.length) free.add(await freePort());
  return Object.fromEntries([...free].map((port, index) => [named[index], port]));
}

/** An empty folder and an environment with nothing in it from whoever runs the test. */
class Computer {
  readonly #home = mkdtempSync(join(tmpdir(), 'agent-registry-docs-'));
  readonly #bin = join(this.#home, 'bin');
  readonly #shells: Shell[] = [];
  readonly folder = join(this.#home, 'work');

  constructor(
    programs: string[],
    private readonly variables: NodeJS.ProcessEnv = {},
  ) {
    onTestFinished(async () => {
      await Promise.all(this.#shells.map((shell) => shell.close()));
      rmSync(this.#home, { recursive: true, force: true });
    });
    for (const folder of [this.#bin, this.folder]) mkdirSync(folder);
    symlinkSync(process.execPath, join(this.#bin, 'node'));
    for (const program of programs) symlinkSync(program, join(this.#bin, basename(program)));
    writeFileSync(join(this.#bin, 'agent-registry'), `#!/bin/sh\nexec node ${quote(CLI)} "$@"\n`, {
      mode: 0o755,
    });
  }

  save(name: string, text: string): void {
    const path = join(this.folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }

  openShell(): Shell {
    const env = { HOME: this.#home, PATH: `${this.#bin}:/usr/bin:/bin`, LC_ALL: 'C', TZ: 'UTC' };
    const shell = new Shell(this.folder, { ...env, ...this.variables });
    this.#shells.push(shell);
    return shell;
  }
}

const quote = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;

/** A bash that takes one block at a time, so that variables last from one to the next. */
class Shell {
  readonly #child;
  readonly #closed: Promise<unknown>;
  #output = '';

  constructor(cwd: string, env: NodeJS.ProcessEnv) {
    // Without --norc, bash reads the bashrc when its input is a socket, as Node's pipes are.
    // It is detached so that `close` can end whatever it has started, as one process group.
    this.#child = spawn('bash', ['--norc', '--noprofile'], { cwd, env, detached: true });
    this.#closed = once(this.#child, 'close');
    this.#child.stdout.setEncoding('utf8').on('data', (text) => {
      this.#output += text;
    });
    this.#child.stdin.write(`exec 2>&1; set -o pipefail; trap 'block_status=$?' ERR\n`);
  }

  send(commands: string): void {
    this.#output = '';
    this.#child.stdin.write(
      `block_status=0; eval ${quote(commands)} </dev/null; echo "${END_MARK}$block_status"\n`,
    );
  }

  /** Waits until the block ends, which gives a `status`, or until its output so far is `enough`. */
  async waitFor(enough: (output: string) => boolean): Promise<{ output: string; status?: number }> {
    const signal = AbortSignal.timeout(BLOCK_MS);
    for (;;) {
      const [output, status] = this.#output.split(END_MARK);
      if (status?.endsWith('\n')) return { output, status: Number(status) };
      if (status === undefined && enough(output)) return { output };
      const more = once(this.#child.stdout, 'data', { signal }).catch(() => undefined);
      if (!(await Promise.race([more, this.#closed.then(() => undefined)]))) {
        throw new Error(`${signal.aborted ? 'timed out' : 'ended the shell'} after printing:\n${output}`);
      }
    }
  }

  async close(): Promise<void> {
    try {
      process.kill(-this.#child.pid, 'SIGKILL');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
    await this.#closed;
  }
}
