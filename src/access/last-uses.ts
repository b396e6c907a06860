import type { CallRecord } from '../core/calls/record.js';
import { LIMITS } from '../core/limits.js';
import { lastUseOf, mergeUses, NO_USES, type RightUses } from '../core/review/uses.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';

/** A `capability` goes by its agent's ID, a `claim` by its partner, and a `consent` by `consentUseId`. */
export type UsedKind = 'service' | 'grant' | 'capability' | 'claim' | 'delegation' | 'consent';

/** A record names no consent, so all that one person gave to one caller share their uses. */
export function consentUseId(person: string, caller: string): string {
  return `${person} ${caller}`;
}

/** When the record last shows a call that a right allowed, or that a service let through. It outlasts the records. */
export class LastUses {
  /** A bare time is a use of which nothing more is known. */
  readonly #stored: Notes<RightUses | number>;
  /** What this process has taken in and not yet stored. */
  readonly #unsaved = new Map<string, { kind: UsedKind; id: string; uses: RightUses }>();

  /** Only what `exists` is kept, or a reporter could fill the store with names. */
  constructor(
    context: Context,
    private readonly exists: (kind: UsedKind, id: string) => Promise<boolean>,
  ) {
    this.#stored = new Notes<RightUses | number>(context.store, 'note:last-used');
  }

  /** A door reports the same few kinds of call over and over, so only the last of each is merged in. */
  note(records: readonly CallRecord[]): void {
    const lastOfKind = new Map<string, CallRecord>();
    for (const record of records) {
      const { verdict, agent, person, service, capability, right, at } = record;
      if (verdict !== 'allowed') continue;
      const kind = `${agent} ${person} ${service} ${capability} ${right?.grant_id} ${right?.delegation_id} ${right?.source}`;
      if (at >= (lastOfKind.get(kind)?.at ?? '')) lastOfKind.set(kind, record);
    }
    for (const record of lastOfKind.values()) this.#noteOne(record);
  }

  async of(kind: UsedKind, id: string): Promise<string | null> {
    const at = lastUseOf(await this.usesOf(kind, id), () => true);
    return at > 0 ? formatTime(at) : null;
  }

  async usesOf(kind: UsedKind, id: string): Promise<RightUses> {
    const key = `${kind}/${id}`;
    const unsaved = this.#unsaved.get(key)?.uses;
    const stored = usesIn(await this.#stored.get(key));
    return unsaved ? mergeUses(stored, unsaved) : stored;
  }

  /** A grant that is edited gets a new ID, and must not look idle for that. */
  async inherit(grantId: string, replacedId: string): Promise<void> {
    const uses = await this.usesOf('grant', replacedId);
    if (uses !== NO_USES) this.#add('grant', grantId, uses);
  }

  /** What cannot be stored now stays for the next time. */
  async save(): Promise<void> {
    await Promise.all(
      [...this.#unsaved].map(async ([key, { kind, id, uses }]) => {
        if (await this.exists(kind, id))
          await this.#stored.update(key, (before) => mergeUses(usesIn(before), uses));
        if (this.#unsaved.get(key)?.uses === uses) this.#unsaved.delete(key);
      }),
    );
  }

  #noteOne({ agent, person, service, capability, right, at: time }: CallRecord): void {
    const at = Date.parse(time);
    const uses = { latest: [{ agent, service, capability, at }], earlier: 0 };
    const [id = '', org = ''] = agent.split('@');
    this.#add('service', service, { latest: [], earlier: at });
    if (right?.grant_id) this.#add('grant', right.grant_id, uses);
    else if (right?.delegation_id) this.#add('delegation', right.delegation_id, uses);
    else if (right?.source === 'capability') this.#add('capability', id, uses);
    if (right?.source === 'claim') this.#add('claim', org, uses);
    if (person) this.#add('consent', consentUseId(person, agent), uses);
  }

  #add(kind: UsedKind, id: string, uses: RightUses): void {
    const key = `${kind}/${id}`;
    const known = this.#unsaved.get(key);
    if (known || this.#unsaved.size < LIMITS.unreportedActivity)
      this.#unsaved.set(key, { kind, id, uses: known ? mergeUses(known.uses, uses) : uses });
  }
}

function usesIn(stored: RightUses | number | undefined): RightUses {
  return typeof stored === 'number' ? { latest: [], earlier: stored } : (stored ?? NO_USES);
}
