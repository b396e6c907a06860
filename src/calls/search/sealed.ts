/** Reads calls as they were sealed, each with its late outcome, up to the size of a page. */
import type { SealedCall } from '../../core/calls/leaf.js';
import { weightOf } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import { BLOCK, heldFrom, jsonIn, KEYS, treeAt } from '../stored/layout.js';
import type { CallLedger, RecordView } from '../stored/ledger.js';

export class SealedReader {
  readonly #late = new Map<string, (number | null)[]>();
  #bytes = 0;

  constructor(
    private readonly ledger: CallLedger,
    private readonly view: RecordView,
  ) {}

  /** A partner's answer holds each call with its proofs, and so a page stays well under the size of a reply. */
  get isFull(): boolean {
    return this.#bytes >= LIMITS.readBytes;
  }

  /** Fetches together what these calls would each need. */
  async prepare(positions: readonly number[]): Promise<void> {
    const keys = [...new Set(positions.map(KEYS.late))].filter((key) => !this.#late.has(key));
    const rows = await this.ledger.store.get(keys);
    for (const [at, key] of keys.entries()) this.#late.set(key, rows[at] ? jsonIn(rows[at]) : []);
  }

  /** Nothing, if the view has no call there. An outcome that came at `asOf` or later is left out. */
  async call(position: number, asOf = Number.POSITIVE_INFINITY): Promise<SealedCall | undefined> {
    const { ledger, view } = this;
    const tree = position >= view.state.floor && treeAt(view.state, position);
    if (!tree) return undefined;
    await ledger.pacer.pace();
    const block = await ledger.block(view.state, position);
    const line = block.line(position);
    if (!('call' in line)) return undefined;
    this.#bytes += weightOf(block.text(position));
    const sealed = { tree: tree.id, index: position - tree.start, ...block.callLeaf(position, line) };
    const late = line.call.outcome ? undefined : await this.#lateOutcome(position, asOf);
    return late ? { ...sealed, late } : sealed;
  }

  /** The leaves from `position` on. A late outcome gives its call again. */
  async after(
    position: number,
    limit: number,
  ): Promise<{ sealed: SealedCall[]; next: number; more: boolean }> {
    const { state } = this.view;
    const sealed: SealedCall[] = [];
    let next = heldFrom(state, position);
    for (let left = limit; left > 0 && !this.isFull && treeAt(state, next); left--) {
      const line = (await this.ledger.block(state, next)).line(next);
      const call = await this.call('of' in line ? line.of : next, next + 1);
      if (call) sealed.push(call);
      next = heldFrom(state, next + 1);
    }
    return { sealed, next, more: treeAt(state, next) !== undefined };
  }

  async #lateOutcome(of: number, asOf: number): Promise<SealedCall['late']> {
    if (asOf <= of + 1) return undefined;
    if (!this.#late.has(KEYS.late(of))) await this.prepare([of]);
    const position = this.#late.get(KEYS.late(of))?.[of % BLOCK] ?? asOf;
    const tree = position < asOf && treeAt(this.view.state, position);
    if (!tree) return undefined;
    const block = await this.ledger.block(this.view.state, position);
    const line = block.line(position);
    if (!('of' in line)) return undefined;
    return { tree: tree.id, index: position - tree.start, leaf: block.outcomeLeaf(position, line) };
  }
}
