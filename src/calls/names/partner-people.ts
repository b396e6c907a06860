/**
 * The names of partners' people, for reading the record. A partner chooses how many there are, so its names share a
 * fixed number of notes, and in each the longest unused makes way. Every name is filed under her ID and under itself.
 */
import { LRUCache } from 'lru-cache';
import { digest } from '../../core/encoding/bytes.js';
import { DAY, HOUR, LIMITS } from '../../core/limits.js';
import { orgOfPerson } from '../../core/people/names.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';

/** A name is kept for as long after `used` as a record is. */
type KnownName = [id: string, name: string, used: number];

export class PartnerPeople {
  /** Each note's names, by when they were last filed. */
  readonly #notes: Notes<KnownName[]>;
  /** What this process last filed of each person, so that a busy one costs a write an hour. */
  readonly #filed = new LRUCache<string, { name?: string; heardAt?: number; recordedAt?: number }>({
    max: LIMITS.partnerNamesCached,
  });
  readonly #filing = new Set<Promise<unknown>>();

  constructor(
    private readonly context: Context,
    private readonly keepMs: number,
  ) {
    this.#notes = new Notes<KnownName[]>(context.store, 'note:partner-person', (names) =>
      names.length > 0 ? Math.min(...names.map(([, , used]) => used)) : 0,
    );
  }

  /** Her node has given her name. If no call of hers is recorded within a day, it is forgotten. */
  heard(id: string, name: string): void {
    const now = this.context.clock.now();
    const filed = this.#filed.get(id);
    if (filed?.name === name && this.#isRecent(filed.heardAt)) return;
    this.#filed.set(id, { ...filed, name, heardAt: now });
    this.#inBackground(id, () => this.#file(id, name, now - Math.max(0, this.keepMs - DAY)));
  }

  /** Her name now lasts as long as this record. */
  recorded(id: string): void {
    const now = this.context.clock.now();
    const filed = this.#filed.get(id);
    if (this.#isRecent(filed?.recordedAt)) return;
    this.#filed.set(id, { ...filed, recordedAt: now });
    this.#inBackground(id, async () => {
      const name = (await this.nameOf(id)) ?? filed?.name;
      if (name === undefined) this.#filed.delete(id);
      else await this.#file(id, name, now);
    });
  }

  async nameOf(id: string): Promise<string | undefined> {
    return (await this.#read(orgOfPerson(id) ?? '', id)).find(([known]) => known === id)?.[1];
  }

  /** Of those who have had a name, the last. */
  async idOf(org: string, name: string): Promise<string | undefined> {
    return (await this.#read(org, name)).findLast(([, known]) => known === name)?.[0];
  }

  async idle(): Promise<void> {
    await Promise.all(this.#filing);
  }

  async sweep(): Promise<void> {
    for (const key of await this.#notes.dueIds(this.#cutoff, LIMITS.writesPerCommit)) {
      await this.#notes.update(key, (names) => names && this.#live(names));
      const left = await this.#notes.read(key);
      if (left?.value.length === 0) await this.#notes.remove(key, left.version);
    }
  }

  get #cutoff(): number {
    return this.context.clock.now() - this.keepMs;
  }

  #isRecent(at: number | undefined): boolean {
    return at !== undefined && Math.abs(this.context.clock.now() - at) < Math.min(HOUR, this.keepMs / 24);
  }

  #live(names: KnownName[]): KnownName[] {
    return names.filter(([, , used]) => used > this.#cutoff);
  }

  async #read(org: string, text: string): Promise<KnownName[]> {
    return this.#live((await this.#notes.get(noteFor(org, text))) ?? []);
  }

  async #file(id: string, name: string, used: number): Promise<void> {
    const org = orgOfPerson(id) ?? '';
    const former = await this.nameOf(id);
    const others = (names: KnownName[] = []): KnownName[] =>
      this.#live(names).filter(([known]) => known !== id);
    if (former !== undefined && former !== name)
      await this.#notes.update(noteFor(org, former), (names) => names && others(names));
    let latest = used;
    for (const text of [id, name])
      await this.#notes.update(noteFor(org, text), (names = []) => {
        latest = Math.max(latest, names.find(([known]) => known === id)?.[2] ?? 0);
        return [...others(names), [id, name, latest] satisfies KnownName].slice(-LIMITS.partnerNamesPerNote);
      });
  }

  /** No call waits for a name. One that is not filed now is filed when she is next heard of. */
  #inBackground(id: string, work: () => Promise<void>): void {
    if (this.#filing.size >= LIMITS.partnerNamesCached) return void this.#filed.delete(id);
    const filing: Promise<unknown> = this.context.background
      .attempt('names', () =>
        work().catch((error) => {
          this.#filed.delete(id);
          throw error;
        }),
      )
      .finally(() => this.#filing.delete(filing));
    this.#filing.add(filing);
  }
}

/** Names and IDs have notes apart, so that each kind has all of its room. */
function noteFor(org: string, text: string): string {
  const kind = orgOfPerson(text) === undefined ? 'name' : 'id';
  return `${org}/${kind}/${Number.parseInt(digest(text).slice(-8), 16) % LIMITS.partnerNameNotes}`;
}
