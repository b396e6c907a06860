import type { CallRecord } from '../core/calls/record.js';
import { LIMITS } from '../core/limits.js';
import { lastUseOf, mergeUses, NO_USES, type RightUse, type RightUses } from '../core/review/uses.js';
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

  /** A merge sorts all that is known of a right, so each right gets one for a whole report. */
  note(records: readonly CallRecord[]): void {
    const byRight = new Map<string, { kind: UsedKind; id: string; latest: RightUse[]; earlier: number }>();
    for (const record of records) {
      if (record.verdict !== 'allowed') continue;
      const { agent, service, capability } = record;
      const use = { agent, service, capability, at: Date.parse(record.at) };
      for (const [kind, id] of usedBy(record)) {
        const key = `${kind}/${id}`;
        const uses = byRight.get(key) ?? { kind, id, latest: [], earlier: 0 };
        byRight.set(key, uses);
        if (kind === 'service') uses.earlier = Math.max(uses.earlier, use.at);
        else uses.latest.push(use);
      }
    }
    for (const uses of byRight.values()) this.#add(uses.kind, uses.id, uses);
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

  #add(kind: UsedKind, id: string, uses: RightUses): void {
    const key = `${kind}/${id}`;
    const known = this.#unsaved.get(key);
    if (known || this.#unsaved.size < LIMITS.unreportedActivity)
      this.#unsaved.set(key, { kind, id, uses: mergeUses(known?.uses ?? NO_USES, uses) });
  }
}

function usedBy({ agent, person, service, right }: CallRecord): [UsedKind, string][] {
  const [id = '', org = ''] = agent.split('@');
  const used: [UsedKind, string][] = [['service', service]];
  if (right?.grant_id) used.push(['grant', right.grant_id]);
  else if (right?.delegation_id) used.push(['delegation', right.delegation_id]);
  else if (right?.source === 'capability') used.push(['capability', id]);
  if (right?.source === 'claim') used.push(['claim', org]);
  if (person) used.push(['consent', consentUseId(person, agent)]);
  return used;
}

function usesIn(stored: RightUses | number | undefined): RightUses {
  return typeof stored === 'number' ? { latest: [], earlier: stored } : (stored ?? NO_USES);
}
