/** Bounds a condition's work before it runs, from its syntax tree and the sizes of the values that it names. */
import type { ASTNode } from '@marcbachmann/cel-js';
import { isObject } from '../encoding/json.js';

/** A step is about a microsecond. */
const BYTES_PER_STEP = 256;
const BYTES_PER_VALUE = 32;
/** A turn of a loop can raise an error, which costs more than any operator. */
const STEPS_PER_TURN = 20;
const STEPS_PER_TIME_ZONE = 500;
const STEPS_TO_COMPILE = { character: 10, state: 4, unicodeClass: 1500, foldedCharacter: 9000 } as const;
/** Each state can hold a copy of a class such as `\pL`. */
const STATES_PER_CLASS = 32;

const LOOPS: ReadonlySet<string> = new Set(['all', 'exists', 'exists_one', 'filter']);
const CLOCK_FIELDS: readonly string[] = [
  'Date',
  'DayOfMonth',
  'DayOfWeek',
  'DayOfYear',
  'FullYear',
  'Hours',
  'Milliseconds',
  'Minutes',
  'Month',
  'Seconds',
].map((field) => `get${field}`);

/** None of these makes a value much larger than its inputs, which the bound relies on. */
export const FUNCTIONS: ReadonlySet<string> = new Set([
  ...LOOPS,
  ...CLOCK_FIELDS,
  ...[
    'has',
    'size',
    'contains',
    'startsWith',
    'endsWith',
    'matches',
    'lowerAscii',
    'upperAscii',
    'trim',
    'substring',
    'indexOf',
  ],
  ...['bool', 'int', 'uint', 'double', 'string', 'dyn', 'type', 'timestamp', 'duration'],
]);

export interface Cost {
  /** By how many loops they are inside: the operators, and the steps that no size changes. */
  levels: { operators: number; steps: number }[];
  /** The values that it reads, such as `["arguments", "files"]`. */
  paths: string[][];
  /** The longest list or map that it spells out. */
  items: number;
  /** Each `+` can add an input's size again. */
  sums: number;
}

export function childrenOf(node: ASTNode): ASTNode[] {
  const isNode = (part: unknown): part is ASTNode => isObject(part) && 'op' in part;
  return node.op === 'value' ? [] : ([node.args].flat(2) as unknown[]).filter(isNode);
}

export function costOf(root: ASTNode): Cost {
  const cost: Cost = { levels: [], paths: [], items: 0, sums: 0 };
  const levelAt = (depth: number): Cost['levels'][number] =>
    (cost.levels[depth] ??= { operators: 0, steps: 0 });
  const visit = (node: ASTNode, depth: number): void => {
    const path = pathOf(node);
    if (path) return void cost.paths.push(path);
    if (node.op === 'value') return;
    levelAt(depth).operators += 1;
    if (node.op === '+') cost.sums += 1;
    if (node.op === 'list' || node.op === 'map') cost.items = Math.max(cost.items, node.args.length);
    if (node.op === 'rcall' && LOOPS.has(node.args[0])) {
      levelAt(depth + 1).steps += STEPS_PER_TURN;
      visit(node.args[1], depth);
      for (const part of node.args[2]) visit(part, depth + 1);
      return;
    }
    if (node.op === 'rcall' && CLOCK_FIELDS.includes(node.args[0]) && node.args[2].length > 0)
      levelAt(depth).steps += STEPS_PER_TIME_ZONE;
    const [pattern] = node.op === 'rcall' && node.args[0] === 'matches' ? node.args[2] : [];
    if (pattern?.op === 'value') levelAt(0).steps += stepsToCompile(String(pattern.args));
    for (const child of childrenOf(node)) visit(child, depth);
  };
  visit(root, 0);
  return cost;
}

/** A short pattern can take long to compile, and RE2 cannot be stopped meanwhile. So this goes by its text. */
function stepsToCompile(pattern: string): number {
  const count = (part: RegExp): number => pattern.match(part)?.length ?? 0;
  let [states, copies] = [pattern.length, 1];
  for (const [, group, least, most] of pattern.matchAll(/(\)|\\E)?\{(\d+)(?:,(\d*))?\}/g)) {
    const times = Math.max(1, Number(least), Number(most ?? 0));
    if (group) copies *= times;
    else states += times;
  }
  // To ignore case, RE2 visits each character of a range, and any that is not ASCII may end a long one.
  const folded = /\(\?[a-zA-Z]*i/.test(pattern) ? count(/\\x\{|[^ -~]/gu) : 0;
  return (
    pattern.length * STEPS_TO_COMPILE.character +
    states * copies * STEPS_TO_COMPILE.state +
    count(/\\p/gi) * STEPS_TO_COMPILE.unicodeClass * (1 + (states * copies) / STATES_PER_CLASS) +
    folded * STEPS_TO_COMPILE.foldedCharacter
  );
}

function pathOf(node: ASTNode): string[] | undefined {
  if (node.op === 'id') return [node.args];
  if (node.op !== '.' && node.op !== '[]') return undefined;
  const [owner, member] = node.args;
  const name = typeof member === 'string' ? member : member.op === 'value' && member.args;
  const parent = pathOf(owner);
  return parent && typeof name === 'string' ? [...parent, name] : undefined;
}

/** The most steps that it can take on `values`. It stops measuring once that is past `most`. */
export function stepsOf({ levels, paths, items, sums }: Cost, values: object, most: number): number {
  const pending = paths.map((path) =>
    path.reduce<unknown>(
      (value, name) => (isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined),
      values,
    ),
  );
  let [bytes, longest] = [0, items];
  while (pending.length > 0) {
    const value = pending.pop();
    const parts = Array.isArray(value) ? value : isObject(value) ? Object.entries(value).flat() : [];
    bytes += (typeof value === 'string' ? value.length : 0) + BYTES_PER_VALUE * parts.length;
    if (bytes > most * BYTES_PER_STEP) return Number.POSITIVE_INFINITY;
    longest = Math.max(longest, Array.isArray(value) ? parts.length : parts.length / 2);
    for (const part of parts) pending.push(part);
  }
  const turns = longest * (1 + sums);
  return levels.reduce(
    (total, { operators, steps }, depth) =>
      total + turns ** depth * (steps + operators * (1 + (bytes * (1 + sums)) / BYTES_PER_STEP)),
    0,
  );
}
