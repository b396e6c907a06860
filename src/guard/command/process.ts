/** One process of a command: lines in and out, its standard error to the log, and its end with all that it started. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { LIMITS } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import type { Clock } from '../../core/time/clock.js';
import type { CallerVariables } from './environment.js';

export interface GuardedCommand {
  command: readonly [string, ...string[]];
  /** Its whole environment. */
  env: NodeJS.ProcessEnv;
  /** Where it runs. By default, where the guard does. */
  folder?: string;
  /** Asked before each call. It throws a refusal if the command may not run now. */
  requireSafe?(): Promise<void>;
}

export interface Launch extends GuardedCommand {
  clock: Clock;
  logger: Logger;
}

export interface ProcessListener {
  onLine(line: string): void;
  /** Called once, after the last line. `what` goes on from "The server". */
  onExit(what: string): void;
}

const LF = 0x0a;
const MINUTE_MS = 60_000;
/** Some readers end a line at each of these. JSON has the first two only between values, and the rest only in text. */
const LINE_ENDS = /[\r\n\u0085\u2028\u2029]/g;

export class CommandProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  /** Noted while they can still be found, which is only until their parent exits. */
  readonly #descendants = new Set<number>();
  readonly #timers: (() => void)[] = [];
  #partial: Buffer[] = [];
  #partialBytes = 0;
  #lastWords = '';
  #logged = { since: Number.NEGATIVE_INFINITY, entries: 0 };
  #fault: string | undefined;
  #isEnding = false;
  #hasExited = false;

  constructor(
    private readonly launch: Launch,
    private readonly caller: CallerVariables,
    private readonly listener: ProcessListener,
  ) {
    const [program, ...args] = launch.command;
    const env = { ...launch.env, ...caller };
    // Detached, it leads a process group, which one signal ends whole.
    const child = spawn(program, args, { env, cwd: launch.folder, detached: true });
    this.#child = child;
    child.on('error', ({ code }: NodeJS.ErrnoException) => {
      this.#fault ??= `could not be started (${code})`;
    });
    child.on('exit', () => this.#afterExit());
    child.on('close', (status, signal) => this.#report(signal ?? `status ${status}`));
    // With no file descriptors left, there are no pipes either.
    if (child.pid === undefined) return;
    child.stdin.on('error', () => {});
    child.stdout.on('data', (chunk: Buffer) => this.#read(chunk));
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.#lastWords = (this.#lastWords + text).slice(-LIMITS.commandLogLength);
      this.log('stderr', text);
    });
  }

  /** What it has been sent and has not read. */
  get unreadBytes(): number {
    return this.#child.stdin?.writableLength ?? 0;
  }

  /** Keeps `json` on one line, so that no part of it can be read as a message that was never judged. */
  write(json: string): void {
    if (this.#child.pid === undefined || this.#isEnding) return;
    const { stdin } = this.#child;
    // The messages of one turn of the event loop share a system call.
    if (stdin.writableCorked === 0) {
      stdin.cork();
      setImmediate(() => stdin.uncork());
    }
    stdin.write(`${json.replace(LINE_ENDS, withoutLineEnd)}\n`);
  }

  setPaused(isPaused: boolean): void {
    if (isPaused) this.#child.stdout?.pause();
    else this.#child.stdout?.resume();
  }

  /** For what it printed that is no message. */
  log(stream: 'stdout' | 'stderr', text: string): void {
    const { clock, logger } = this.launch;
    const now = clock.monotonic();
    if (now - this.#logged.since >= MINUTE_MS) this.#logged = { since: now, entries: 0 };
    const room = LIMITS.commandLogEntries - this.#logged.entries++;
    const about = { agent: this.caller.AGENT_ID, pid: this.#child.pid };
    if (room === 0) logger.warn(about, 'the command prints too much, so some of it is not logged');
    if (room > 0)
      logger.info(
        { ...about, [stream]: text.slice(0, LIMITS.commandLogLength).trimEnd() },
        'the command printed',
      );
  }

  /** In MCP's order: the end of its input, then SIGTERM, then SIGKILL. */
  end(): void {
    if (this.#isEnding || this.#hasExited) return;
    this.#isEnding = true;
    this.#noteDescendants();
    this.#child.stdin?.end();
    this.#after(LIMITS.commandExitMs, () => this.#signal('SIGTERM'));
    this.#after(2 * LIMITS.commandExitMs, () => this.kill());
  }

  /** None of them runs again once this returns. */
  kill(): void {
    this.#isEnding = true;
    if (!this.#hasExited) this.#signal('SIGKILL');
  }

  #read(chunk: Buffer): void {
    for (let from = 0; from < chunk.length && !this.#fault; ) {
      const end = chunk.indexOf(LF, from);
      const part = chunk.subarray(from, end < 0 ? undefined : end);
      from += part.length + 1;
      this.#partial.push(part);
      this.#partialBytes += part.length;
      if (this.#partialBytes > LIMITS.guardMessageBytes) {
        this.#fault = `sent a message of over ${LIMITS.guardMessageBytes / 2 ** 20} MiB, and was stopped`;
        this.kill();
      } else if (end >= 0) {
        const line = (this.#partial.length === 1 ? part : Buffer.concat(this.#partial)).toString().trim();
        [this.#partial, this.#partialBytes] = [[], 0];
        if (line !== '') this.listener.onLine(line);
      }
    }
  }

  #afterExit(): void {
    this.#signal('SIGKILL');
    this.#hasExited = true;
    // A daemon that it left behind may hold the pipes open.
    this.#after(LIMITS.commandExitMs, () => {
      for (const pipe of this.#child.stdio) pipe?.destroy();
    });
  }

  #report(ending: string): void {
    this.#hasExited = true;
    for (const cancel of this.#timers) cancel();
    const what = this.#fault ?? `exited with ${ending}`;
    if (this.#fault || !this.#isEnding) {
      const [agent, pid, stderr] = [this.caller.AGENT_ID, this.#child.pid, this.#lastWords.trim()];
      this.launch.logger.error(
        { agent, pid, program: this.launch.command[0], stderr },
        `the command ${what}`,
      );
    }
    this.listener.onExit(what);
  }

  #after(ms: number, act: () => void): void {
    this.#timers.push(this.launch.clock.after(ms, act));
  }

  /** A browser, for one, is started in a group of its own. */
  #noteDescendants(): void {
    const { pid, exitCode, signalCode } = this.#child;
    if (pid === undefined) return;
    if (exitCode === null && signalCode === null)
      for (const child of childrenOf(pid)) this.#descendants.add(child);
    for (const parent of this.#descendants)
      for (const child of childrenOf(parent)) this.#descendants.add(child);
  }

  #signal(signal: NodeJS.Signals): void {
    const { pid } = this.#child;
    if (pid === undefined || this.#hasExited) return;
    this.#noteDescendants();
    for (const target of [-pid, ...[...this.#descendants].flatMap((one) => [-one, one])]) {
      try {
        process.kill(target, signal);
      } catch {
        // It has gone already, or leads no group.
      }
    }
    this.#child.kill(signal);
  }
}

function withoutLineEnd(char: string): string {
  return char < ' ' ? ' ' : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Only Linux says. */
function childrenOf(pid: number): number[] {
  const orNone = (read: () => string[]): string[] => {
    try {
      return read();
    } catch {
      return [];
    }
  };
  return orNone(() => readdirSync(`/proc/${pid}/task`))
    .flatMap((task) => orNone(() => readFileSync(`/proc/${pid}/task/${task}/children`, 'latin1').split(' ')))
    .map(Number)
    .filter((child) => child > 1);
}
