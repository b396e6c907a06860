/** The stored record as one process sees it. It follows the store's head, whichever replica moved it. */
import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../core/limits.js';
import { type CallStore, rowsIn } from '../../store/calls.js';
import { Pacer } from '../../store/pacer.js';
import { Block } from './blocks.js';
import {
  BLOCK,
  type CallsState,
  endOf,
  jsonIn,
  KEYS,
  SEGMENT,
  type StoredTree,
  startOf,
  stateIn,
  treeAt,
} from './layout.js';
import type { LeafSummary } from './lines.js';
import type { SegmentSummary } from './segments.js';
import { type CallShares, usageOf } from './shares.js';

/** The record at one version. It never changes, so a search sees one moment however long it takes. */
export interface RecordView {
  version: number;
  state: CallsState;
  /** Those with an index, oldest first. */
  segments: readonly SegmentSummary[];
  /** The leaves from `state.indexed` on. */
  recent: readonly LeafSummary[];
}

const EXPIRED: LeafSummary = { bytes: 0 };

export class CallLedger {
  /** All work on the record takes turns here, so however much there is, other requests wait for one short slice. */
  readonly pacer = new Pacer(LIMITS.callsSliceMs, LIMITS.callsShareOfTurn);
  readonly #blocks = new LRUCache<number, Block>({
    maxSize: LIMITS.cachedCallsBytes,
    sizeCalculation: (block) => block.characters,
  });
  #view: RecordView;
  #following: Promise<unknown> = Promise.resolve();

  /** `empty` is the state of a store that has never been written to. */
  constructor(
    readonly store: CallStore,
    readonly shares: CallShares,
    empty: CallsState,
  ) {
    this.#view = { version: 0, state: empty, segments: [], recent: [] };
  }

  /** The view as of the last read or write here. */
  get lastView(): RecordView {
    return this.#view;
  }

  async view(): Promise<RecordView> {
    const head = await this.store.head();
    if (!head || head.version <= this.#view.version) return this.#view;
    const follow = async (): Promise<RecordView> => {
      if (head.version > this.#view.version)
        await this.#follow(head.version, stateIn(head) ?? this.#view.state);
      return this.#view;
    };
    const followed = this.#following.then(follow, follow);
    this.#following = followed;
    return followed;
  }

  /** The block that holds `position`, which the state must have. */
  async block(state: CallsState, position: number): Promise<Block> {
    const start = startOf(position, BLOCK);
    const length = Math.min(BLOCK, endOf(treeAt(state, position) as StoredTree) - start);
    const cached = this.#blocks.get(start);
    if (cached && cached.length >= length) return cached;
    await this.pacer.pace();
    const block = await Block.unpack((await this.store.get([KEYS.block(start)]))[0]);
    this.remember(start, block);
    return block;
  }

  remember(start: number, block: Block): void {
    this.#blocks.set(start, block);
  }

  /** The leaves from `from` to the end of its tree, or up to `to`. */
  async summaries(state: CallsState, from: number, to = Number.POSITIVE_INFINITY): Promise<LeafSummary[]> {
    const tree = treeAt(state, from);
    const leaves: LeafSummary[] = [];
    let block: Block | undefined;
    for (let position = from; tree && position < Math.min(to, endOf(tree)); position++) {
      if (position < state.floor) leaves.push(EXPIRED);
      else {
        if (this.pacer.isDue) await this.pacer.waitInLine();
        if (!block || position % BLOCK === 0) block = await this.block(state, position);
        leaves.push(block.summary(position));
      }
    }
    return leaves;
  }

  async #follow(version: number, state: CallsState): Promise<void> {
    const before = this.#view;
    const hasExpired = state.floor !== before.state.floor;
    if (hasExpired) this.#blocks.clear();
    const first = startOf(state.floor, SEGMENT);
    // The segment in which the floor lies is indexed again whenever the floor moves.
    const isKept = ({ start }: SegmentSummary): boolean => !hasExpired || start > first;
    const added = [
      ...(hasExpired ? await this.#segments(first, Math.min(first + SEGMENT, before.state.indexed)) : []),
      ...(await this.#segments(Math.max(first, before.state.indexed), state.indexed)),
    ];
    const gone = hasExpired ? before.recent : before.recent.slice(0, state.indexed - before.state.indexed);
    const kept = before.recent.slice(gone.length);
    const fresh = await this.summaries(state, state.indexed + kept.length);

    for (const { usage } of hasExpired ? before.segments.filter((each) => !isKept(each)) : [])
      this.shares.count(usage, -1);
    for (const { usage } of added) this.shares.count(usage, 1);
    this.shares.count(usageOf(gone), -1);
    this.shares.count(usageOf(fresh), 1);
    const segments =
      hasExpired || added.length > 0
        ? [...before.segments.filter(isKept), ...added].sort((a, b) => a.start - b.start)
        : before.segments;
    this.#view = { version, state, segments, recent: kept.concat(fresh) };
  }

  async #segments(from: number, to: number): Promise<SegmentSummary[]> {
    if (from >= to) return [];
    const range = { after: from === 0 ? 'segment/' : KEYS.segment(from - 1), before: KEYS.segment(to) };
    const segments: SegmentSummary[] = [];
    for await (const { value } of this.pacer.each(rowsIn(this.store, range))) segments.push(jsonIn(value));
    return segments;
  }
}
