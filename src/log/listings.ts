/** Searches records, and lists them newest first, although the store orders them by ID. */
import { cursorAt, nextCursor, type Paging, positionOf, takePage } from '../core/api/paging.js';
import { readToken } from '../core/delegation/token.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import type { Records } from '../core/records.js';
import type { AuditLog } from './log.js';
import { indexTerms, type StoredRecord } from './records.js';

type ListedKind = 'grant' | 'approval' | 'consent' | 'delegation' | 'person';

interface Listable<Value> {
  /** When it was made, in Unix milliseconds, and what breaks a tie. Neither may ever change. */
  madeAt(value: Value): [number, number];
  searched(value: Value): (string | null | undefined)[];
}

const KINDS: { [K in ListedKind]: Listable<Records[K]> } = {
  grant: {
    madeAt: ({ created_at }) => [Date.parse(created_at), 0],
    searched: ({ name, to, capabilities, holding, when, reason, granted_by }) => [
      ...capabilities,
      ...[name, to, holding, when, reason, granted_by],
    ],
  },
  approval: {
    madeAt: ({ requested_at }) => [Date.parse(requested_at), 0],
    searched: ({ agent_id, capabilities, visibility, reason, decided_by }) => [
      ...(capabilities ? [...capabilities.add, ...capabilities.drop] : []),
      ...[agent_id, visibility, reason, decided_by],
    ],
  },
  consent: {
    madeAt: ({ created_at }) => [Date.parse(created_at), 0],
    searched: ({ to, at, capabilities, service }) => [...capabilities, to, at, service?.name],
  },
  person: { madeAt: ({ created_at }) => [Date.parse(created_at), 0], searched: () => [] },
  delegation: {
    madeAt({ token }) {
      // A token is dated in whole seconds, and the request behind it more finely.
      const { claims, request } = readToken(token);
      return [claims.iat * SECOND, request.timestamp];
    },
    searched({ token, issuer, subject, reason }) {
      const { claims, request } = readToken(token);
      return [...claims.scope.actions, issuer, subject, reason, request.skill];
    },
  },
};

const TIME_DIGITS = 15;
const DATED_POSITION = new RegExp(`^\\d{${2 * TIME_DIGITS}}\\P{Cc}+$`, 'u');

/** These sort by age, and end with the record's ID. */
function datedPosition<K extends ListedKind>(kind: K, id: string, value: Records[K]): string {
  const times = KINDS[kind].madeAt(value);
  return times.map((ms) => String(Math.trunc(ms)).padStart(TIME_DIGITS, '0')).join('') + id;
}

/** The positions of the newest records of one kind. */
class Chronology {
  #positions: string[] = [];
  #isTidy = true;
  /** Whether older ones have been dropped. */
  isCut = false;

  add(position: string): void {
    this.#isTidy = false;
    if (this.#positions.push(position) > 2 * LIMITS.orderedRecords) this.#tidy();
  }

  /** Newest first. */
  all(): string[] {
    if (!this.#isTidy) this.#tidy();
    return this.#positions.toReversed();
  }

  #tidy(): void {
    const distinct = this.#positions.sort().filter((position, at, all) => position !== all[at - 1]);
    this.isCut ||= distinct.length > LIMITS.orderedRecords;
    this.#positions = distinct.slice(-LIMITS.orderedRecords);
    this.#isTidy = true;
  }
}

export interface ListingQuery extends Paging {
  order?: 'id' | 'newest';
  q?: string;
}

interface Candidate<Value> {
  id: string;
  position: string;
  value: Value;
}

export class Listings {
  /** Each is read from the store when it is first needed, and then follows the log. */
  readonly #chronologies = new Map<ListedKind, { chronology: Chronology; filled: Promise<void> }>();

  constructor(private readonly log: AuditLog) {
    log.subscribe((entry) => {
      for (const [kind, { chronology }] of this.#chronologies)
        for (const { id, value } of writesOf(entry, kind)) chronology.add(datedPosition(kind, id, value));
    });
  }

  /** One page of the records that have a term of each group, as `select` shows them. It may leave some out. */
  async page<K extends ListedKind, Item>(
    kind: K,
    terms: string[][],
    { order, q = '', limit = LIMITS.pageDefault, cursor }: ListingQuery,
    select: (value: Records[K]) => Promise<Item | undefined>,
  ): Promise<{ items: Item[]; next_cursor?: string }> {
    const words = q.toLowerCase().match(/\S+/g) ?? [];
    const matches = ({ id, value }: Candidate<Records[K]>): boolean => {
      const held = indexTerms({ kind, id, value } as StoredRecord);
      if (!terms.every((group) => group.some((term) => held.includes(term)))) return false;
      const text = words.length > 0 ? [id, ...KINDS[kind].searched(value)].join(' ').toLowerCase() : '';
      return words.every((word) => text.includes(word));
    };
    const isNewest = order === 'newest';
    const candidates = isNewest ? this.#newest(kind, terms, cursor) : this.#byId(kind, terms, cursor, limit);
    // A plain list never ends a page for this, since earlier releases did not.
    const isPlain = !isNewest && words.length === 0 && kind !== 'person' && kind !== 'consent';
    let left = isPlain ? Number.POSITIVE_INFINITY : LIMITS.listedRecordsRead;
    let stoppedAt: string | undefined;
    async function* selected(): AsyncGenerator<{ item: Item; position: string }> {
      for await (const candidate of candidates) {
        const { position, value } = candidate;
        const item = matches(candidate) ? await select(value) : undefined;
        if (item !== undefined) yield { item, position };
        left -= 1;
        if (left > 0) continue;
        stoppedAt = position;
        return;
      }
    }
    const page = await takePage(selected(), limit);
    return {
      items: page.items.map(({ item }) => item),
      ...(stoppedAt ? { next_cursor: cursorAt(stoppedAt) } : nextCursor(page, ({ position }) => position)),
    };
  }

  async *#byId<K extends ListedKind>(
    kind: K,
    terms: string[][],
    cursor: string | undefined,
    limit: number,
  ): AsyncGenerator<Candidate<Records[K]>> {
    const search = { terms, after: positionOf(cursor), limit: limit + 1 };
    for await (const { id, value } of this.log.records.scan(kind, search)) yield { id, position: id, value };
  }

  async *#newest<K extends ListedKind>(
    kind: K,
    terms: string[][],
    cursor: string | undefined,
  ): AsyncGenerator<Candidate<Records[K]>> {
    const before = positionOf(cursor, DATED_POSITION);
    const few = await this.#fewPositions(kind, terms);
    const chronology = few ?? (await this.#chronology(kind));
    function* ids(): Generator<string> {
      for (const position of chronology.all())
        if (!before || position < before) yield position.slice(2 * TIME_DIGITS);
    }
    for await (const { id, value } of this.log.records.each(kind, ids()))
      yield { id, position: datedPosition(kind, id, value), value };
    if (!chronology.isCut) return;
    throw new RegistryError(
      'limit_reached',
      `Only the newest ${LIMITS.orderedRecords} ${kind}s are kept in order. Narrow the list, or list it by ID.`,
    );
  }

  /** A few matches are sorted on the spot, so that old ones are found without passing all that are newer. */
  async #fewPositions(kind: ListedKind, terms: string[][]): Promise<Chronology | undefined> {
    const few = new Chronology();
    let count = 0;
    for await (const { id, value } of this.log.records.scan(kind, { terms })) {
      count += 1;
      if (count > LIMITS.sortedRecords) return undefined;
      few.add(datedPosition(kind, id, value));
    }
    return few;
  }

  async #chronology(kind: ListedKind): Promise<Chronology> {
    let held = this.#chronologies.get(kind);
    if (!held) {
      const chronology = new Chronology();
      held = { chronology, filled: this.#fill(kind, chronology) };
      this.#chronologies.set(kind, held);
      held.filled.catch(() => this.#chronologies.delete(kind));
    }
    await held.filled;
    return held.chronology;
  }

  async #fill(kind: ListedKind, chronology: Chronology): Promise<void> {
    for await (const { id, value } of this.log.records.scan(kind))
      chronology.add(datedPosition(kind, id, value));
  }
}
