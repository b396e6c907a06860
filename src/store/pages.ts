import { LIMITS } from '../core/limits.js';
import { Pacer } from './pacer.js';

export interface Row {
  json: string;
}

export class Page<T extends Row> {
  readonly rows: T[] = [];
  #bytes = 0;

  constructor(private readonly limit: number) {}

  /** Takes no more of `rows` than it has room for. */
  static of<T extends Row>(rows: Iterable<T>, limit: number): Page<T> {
    const page = new Page<T>(limit);
    for (const row of rows) {
      page.add(row);
      if (page.isFull) break;
    }
    return page;
  }

  /** The row that passes the bound is kept, so a page that is not full is always the last. */
  add(row: T): void {
    this.rows.push(row);
    this.#bytes += Buffer.byteLength(row.json);
  }

  get isFull(): boolean {
    return this.rows.length >= this.limit || this.#bytes >= LIMITS.readBytes;
  }
}

/** Every row, with one page in memory at a time. It paces its consumer too, which may reject every row. */
export async function* readPages<T extends Row>(
  limit: number,
  read: (last: T | undefined, limit: number) => Promise<T[]>,
): AsyncGenerator<T> {
  const pacer = new Pacer();
  let last: T | undefined;
  for (let wanted = limit; ; ) {
    const rows = await read(last, wanted);
    for (const row of rows) {
      if (pacer.isDue) await pacer.waitInLine();
      yield row;
    }
    if (!Page.of(rows, wanted).isFull) return;
    last = rows.at(-1);
    // Where rows are large, a server need not look at many more than will fit.
    wanted = Math.min(limit, 2 * rows.length);
  }
}
