/** Turns values into aligned lines. */
import { printable } from './output.js';

type Cell = string | number | boolean | readonly string[] | null | undefined;

/** One long value must not push every other row out of sight. */
const WIDEST_PADDING = 72;

function textOf(cell: Cell): string {
  if (typeof cell === 'boolean') return cell ? 'yes' : 'no';
  return printable(Array.isArray(cell) ? cell.join(', ') : String(cell ?? '')) || '-';
}

export function align(rows: readonly (readonly Cell[])[]): string[] {
  const texts = rows.map((row) => row.map(textOf));
  const widths: number[] = [];
  for (const row of texts) {
    for (const [at, { length }] of row.entries()) {
      widths[at] = Math.min(Math.max(widths[at] ?? 0, length), WIDEST_PADDING);
    }
  }
  return texts.map((row) =>
    row
      .map((text, at) => text.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export type Columns<Item> = Record<string, (item: Item) => Cell>;

export function table<Item>(items: readonly Item[], whenEmpty: string, columns: Columns<Item>): string[] {
  if (items.length === 0) return [whenEmpty];
  const rows = items.map((item) => Object.values(columns).map((cellOf) => cellOf(item)));
  return align([Object.keys(columns).map((name) => name.toUpperCase()), ...rows]);
}

/** A name and a value to a line. Those that are undefined or null are left out. */
export function fields(values: Record<string, Cell>): string[] {
  return align(Object.entries(values).filter(([, value]) => value !== undefined && value !== null));
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** The first few names, and how many are left out. */
export function someOf(names: readonly string[], most = 10): string {
  return names.slice(0, most).join(', ') + (names.length > most ? ` and ${names.length - most} more` : '');
}
