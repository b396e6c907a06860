/** The items of one stream that the node has yet to take, and the room that they use. */
import type { CallerShares } from '../../core/calls/caller.js';
import { LIMITS } from '../../core/limits.js';

export interface BacklogItem {
  readonly number: number;
  /** As text, so that it keeps no part of a request alive. */
  json: string;
  bytes: number;
  /** Whose shares it counts against. */
  readonly shares: CallerShares | undefined;
  /** When it was added, by the wall clock and by the monotonic one. */
  readonly at: number;
  readonly addedAt: number;
  /** A call whose outcome could still go with it. */
  isOpen: boolean;
  /** A call that is not yet on disk. It may still become a refusal, so it must not be sent. */
  isHeld: boolean;
  /** The node may have it, so it can no longer change. */
  wasSent: boolean;
}

/** About what an item takes in memory besides its text. */
const ITEM_OVERHEAD_BYTES = 160;

/** All the backlogs of a door share one. */
export class BacklogRoom {
  #total = 0;
  readonly #byCaller = new Map<string, number>();
  readonly #byOrg = new Map<string, number>();

  get bytes(): number {
    return this.#total;
  }

  get isFull(): boolean {
    return this.#total >= LIMITS.backlogBytes;
  }

  isOverShare({ caller, org }: CallerShares): boolean {
    return (
      (this.#byCaller.get(caller) ?? 0) >= LIMITS.backlogBytesPerCaller ||
      (this.#byOrg.get(org) ?? 0) >= LIMITS.backlogBytesPerOrg
    );
  }

  add(shares: CallerShares | undefined, bytes: number): void {
    this.#total += bytes;
    if (!shares) return;
    addTo(this.#byCaller, shares.caller, bytes);
    addTo(this.#byOrg, shares.org, bytes);
  }
}

export class Backlog {
  readonly items: BacklogItem[] = [];
  /** The number of the next item. */
  next = 0;

  constructor(private readonly room: BacklogRoom) {}

  add(json: string, shares: CallerShares | undefined, at: number, addedAt: number): BacklogItem {
    const [number, bytes] = [this.next++, Buffer.byteLength(json)];
    const item = { number, json, bytes, shares, at, addedAt, isOpen: false, isHeld: false, wasSent: false };
    this.items.push(item);
    this.room.add(shares, bytes + ITEM_OVERHEAD_BYTES);
    return item;
  }

  /** Only for an item that was never sent. */
  rewrite(item: BacklogItem, json: string): void {
    const bytes = Buffer.byteLength(json);
    this.room.add(item.shares, bytes - item.bytes);
    item.json = json;
    item.bytes = bytes;
  }

  dropBefore(number: number): void {
    const kept = this.items.findIndex((item) => item.number >= number);
    for (const item of this.items.splice(0, kept < 0 ? this.items.length : kept)) {
      this.room.add(item.shares, -item.bytes - ITEM_OVERHEAD_BYTES);
      // A call that stays open for long keeps its item, but needs only the number.
      item.json = '';
      item.wasSent = true;
    }
  }
}

function addTo(sums: Map<string, number>, key: string, more: number): void {
  const sum = (sums.get(key) ?? 0) + more;
  if (sum > 0) sums.set(key, sum);
  else sums.delete(key);
}
