/** The agents between two IDs: a block in the store, and what has changed since it was saved. */
import type { Block } from './block.js';
import { blockOf, type Indexed } from './build.js';

/** A match has at least one term of each group. */
export type Groups = readonly (readonly string[])[];

/** A block, less the agents that have changed since it was made. */
export class BlockPart {
  constructor(
    readonly block: Block,
    private readonly outdated: readonly number[] = [],
  ) {}

  /** A one for each agent that matches, or nothing if it is plain that none does. */
  select(groups: Groups): Uint8Array | undefined {
    const { block } = this;
    const chosen = new Uint8Array(block.size).fill(1);
    for (const agent of this.outdated) chosen[agent] = 0;
    const mark = (agent: number): void => {
      if (chosen[agent]) chosen[agent] = 2;
    };
    for (const group of groups) {
      let isFound = false;
      for (const term of group) {
        const place = block.terms.placeOf(term);
        if (place === undefined) continue;
        isFound = true;
        block.each(place, mark);
      }
      if (!isFound) return undefined;
      for (let agent = 0; agent < chosen.length; agent++) chosen[agent] = (chosen[agent] as number) >> 1;
    }
    return chosen;
  }

  ids(groups: Groups): string[] {
    const ids: string[] = [];
    const chosen = this.select(groups);
    if (!chosen) return ids;
    for (let agent = chosen.indexOf(1); agent >= 0; agent = chosen.indexOf(1, agent + 1))
      ids.push(this.block.ids.at(agent));
    return ids;
  }
}

/** How a range stands in the store. */
export interface Saved {
  /** It ends where the next begins. */
  first: string;
  /** Its block's, or null if it has no agents yet. */
  key: string | null;
  /** The block shows the log as it was with this many entries. */
  size: number;
}

export interface IndexChange extends Indexed {
  /** The `seq` of the entry that wrote the agent. */
  version: number;
}

const bytesOf = (change?: IndexChange): number =>
  change ? 128 + change.terms.length + (change.signs?.length ?? 0) : 0;

export class IdRange {
  readonly changes = new Map<string, IndexChange>();
  unsavedBytes = 0;
  /** Where a replay of the log would have to begin, to make the changes again. */
  oldestUnsaved = Number.MAX_SAFE_INTEGER;
  #changed: { block: Block; outdated: number[] } | undefined;

  constructor(
    readonly saved: Saved,
    readonly end: string | undefined,
  ) {}

  /** Returns by how much `unsavedBytes` grew. */
  add(change: IndexChange): number {
    const growth = bytesOf(change) - bytesOf(this.changes.get(change.id));
    this.changes.set(change.id, change);
    this.unsavedBytes += growth;
    if (change.version >= this.saved.size) this.oldestUnsaved = Math.min(this.oldestUnsaved, change.version);
    this.#changed = undefined;
    return growth;
  }

  /** `block` is the saved one. */
  parts(block: Block): BlockPart[] {
    if (this.changes.size === 0) return [new BlockPart(block)];
    this.#changed ??= {
      block: blockOf(this.changes.values()),
      outdated: [...this.changes.keys()].flatMap((id) => block.ids.placeOf(id) ?? []),
    };
    return [new BlockPart(block, this.#changed.outdated), new BlockPart(this.#changed.block)];
  }
}
