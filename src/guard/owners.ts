/** Which caller opened each session, task or context. An upstream takes all callers for one user. */
import { createHash } from 'node:crypto';
import { systemClock } from '../client/system-clock.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';

const DIGEST_LENGTH = 64;

export interface OwnersOptions {
  max?: number;
  maxPerCaller?: number;
  clock?: Pick<Clock, 'monotonic'>;
}

/** No caller can push out an ID that another is using. An ID that is forgotten belongs to nobody. */
export class Owners {
  /** Both are in order of use, oldest first. */
  readonly #entries = new Map<string, { callerId: string; usedAt: number }>();
  readonly #keysByCaller = new Map<string, Set<string>>();
  readonly #max: number;
  readonly #maxPerCaller: number;
  readonly #clock: Pick<Clock, 'monotonic'>;

  constructor(options: OwnersOptions = {}) {
    this.#max = options.max ?? LIMITS.ownedIds;
    this.#maxPerCaller = options.maxPerCaller ?? LIMITS.ownedIdsPerCaller;
    this.#clock = options.clock ?? systemClock;
  }

  /** False if the ID is another caller's, or if there is no room for it. */
  claim(id: string, callerId: string): boolean {
    const key = keyOf(id);
    if (this.#entries.has(key)) return this.isOwnedBy(id, callerId);
    if (!this.#makeRoom(callerId)) return false;
    this.#add(key, callerId);
    return true;
  }

  /** A yes counts as a use. */
  isOwnedBy(id: string, callerId: string): boolean {
    const key = keyOf(id);
    if (this.#entries.get(key)?.callerId !== callerId) return false;
    this.#remove(key);
    this.#add(key, callerId);
    return true;
  }

  forget(id: string): void {
    this.#remove(keyOf(id));
  }

  #makeRoom(callerId: string): boolean {
    const own = this.#keysByCaller.get(callerId) ?? new Set();
    const isAtShare = own.size >= this.#maxPerCaller;
    if (!isAtShare && this.#entries.size < this.#max) return true;
    const [ownOldest] = own;
    const dropped = isAtShare ? ownOldest : (this.#abandoned() ?? ownOldest);
    if (dropped !== undefined) this.#remove(dropped);
    return dropped !== undefined;
  }

  /** Without this, callers that have gone would fill the table for good. */
  #abandoned(): string | undefined {
    const [oldest] = this.#entries;
    const isIdle = oldest && this.#clock.monotonic() - oldest[1].usedAt >= LIMITS.ownedIdIdleMs;
    return isIdle ? oldest[0] : undefined;
  }

  #add(key: string, callerId: string): void {
    this.#entries.set(key, { callerId, usedAt: this.#clock.monotonic() });
    this.#keysByCaller.set(callerId, (this.#keysByCaller.get(callerId) ?? new Set<string>()).add(key));
  }

  #remove(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    const own = this.#keysByCaller.get(entry.callerId);
    own?.delete(key);
    if (own?.size === 0) this.#keysByCaller.delete(entry.callerId);
  }
}

/** Bounds an entry's size. An ID that is kept as it is is shorter than any digest, so it cannot pass for one. */
function keyOf(id: string): string {
  return id.length < DIGEST_LENGTH ? id : createHash('sha256').update(id, 'utf16le').digest('hex');
}
