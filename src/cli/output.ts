/** Everything that the command line prints passes through here: results to stdout, the rest to stderr. */
import { once } from 'node:events';
import { SECOND } from '../core/limits.js';
import { printable, UNPRINTABLE } from '../core/text/printable.js';

export { printable };

let json = false;
let progressShown = false;

export function useJson(on: boolean): void {
  json = on;
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  if (progressShown) process.stderr.write('\r\x1b[K');
  progressShown = false;
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** Prints a result: `value` under --json, and otherwise `lines`. A line cannot smuggle in a line break. */
export function show(value: unknown, lines: readonly string[]): void {
  write(process.stdout, json ? [JSON.stringify(value)] : lines);
}

/** Prints a result that is someone's text, with its lines and tabs. A pipe may end at a terminal, so it gets no other controls either. */
export function showText(value: unknown, text: string): void {
  const unsafe = process.stdout.isTTY ? UNPRINTABLE : /\p{Cc}/gu;
  const escaped = (line: string): string =>
    line.replace(unsafe, (found) => (found === '\t' ? found : printable(found)));
  if (json) show(value, []);
  else if (text !== '')
    process.stdout.write(
      `${text
        .replace(/\r?\n$/, '')
        .split(/\r?\n/)
        .map(escaped)
        .join('\n')}\n`,
    );
}

/** As `show`, but to stderr, for what happens on the way to a result. */
export function showAside(value: unknown, lines: readonly string[]): void {
  write(process.stderr, json ? [JSON.stringify(value)] : lines);
}

/** Prints one item of a stream, at the reader's pace. */
export async function showNext(value: unknown, line: string): Promise<void> {
  show(value, [line]);
  await drained();
}

/** Prints a line of data byte for byte, unless a terminal would act on it. */
export async function emit(line: string): Promise<void> {
  process.stdout.write(`${process.stdout.isTTY ? printable(line) : line}\n`);
  await drained();
}

/** Prints part of a document as it is. Whoever calls it has escaped what others wrote. */
export async function emitEscaped(text: string): Promise<void> {
  process.stdout.write(text);
  await drained();
}

async function drained(): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
}

/** Prints for a person only. Under --json, the result must hold the same facts. */
export function say(...lines: string[]): void {
  if (!json) write(process.stdout, lines);
}

export function note(...lines: string[]): void {
  write(process.stderr, json ? [JSON.stringify({ notice: lines.join('\n') })] : lines);
}

export function showError(problem: { code: string; detail: string; problems?: unknown }): void {
  const { code, detail, problems } = problem;
  const each = Array.isArray(problems) ? problems.map((line) => `  ${line}`) : [];
  write(process.stderr, json ? [JSON.stringify(problem)] : [`error: ${detail} (${code})`, ...each]);
}

const BAR_WIDTH = 20;

/** Counts on one line of a terminal, and is quiet elsewhere. It draws a bar if it gets a total, or else a `share` from 0 to 1. */
export function progress(
  label: string,
  share?: () => number | undefined,
): (count: number, total?: number) => void {
  let due = 0;
  return (count, total) => {
    if (!process.stderr.isTTY || json || performance.now() < due) return;
    due = performance.now() + SECOND / 10;
    const done = total ? count / total : share?.();
    const line = `${done === undefined ? '' : barOf(Math.min(done, 1))}${label}: ${count}${total ? ` of ${total}` : ''}`;
    // A line that wraps cannot be drawn over.
    process.stderr.write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    progressShown = true;
  };
}

function barOf(done: number): string {
  const bar = '#'.repeat(Math.floor(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  return `[${bar}] ${String(Math.floor(done * 100)).padStart(3)}% `;
}
