/** This node's records with their proofs, for its own readers and for partners. */
import type { CallsAnswer, CallsQuestion, HostCalls } from '../core/calls/across.js';
import {
  type CallProofs,
  type ProvableLeaf,
  type RecheckAnswer,
  type RecheckQuestion,
  type SignedTree,
  signedStatement,
} from '../core/calls/evidence.js';
import type { TreeStatement } from '../core/calls/evidence-proofs.js';
import { type RecordLeaf, recordOf, type SealedCall } from '../core/calls/leaf.js';
import type { CallGap } from '../core/calls/record.js';
import { ignoring } from '../core/errors.js';
import { SEAL_ID } from '../core/records.js';
import { formatTime } from '../core/time/format.js';
import { LAST, restoreNotes } from '../federation/restore/state.js';
import type { Context } from '../registry/context.js';
import { Pacer } from '../store/pacer.js';
import type { CallScope, Calls } from './calls.js';
import type { CallSeals } from './seals.js';
import { placeIn } from './search/page.js';

/** What one asker is shown. */
export interface CallView {
  scope: CallScope;
  /** Nothing from before this time. */
  since?: number;
  record?(sealed: SealedCall): SealedCall;
  gaps?(gaps: readonly CallGap[], shown: readonly SealedCall[]): CallGap[];
}

interface FoundCalls extends Pick<HostCalls, 'gaps' | 'next' | 'complete_until'> {
  sealed: SealedCall[];
}

export class CallProver {
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly calls: Calls,
    private readonly seals: CallSeals,
    private readonly keepMs: number,
  ) {}

  /** Without proofs, for a reader who trusts this node. */
  async list(question: CallsQuestion, view: CallView): Promise<HostCalls> {
    const { sealed, ...rest } = await this.#find(question, view);
    const found = sealed.map((call) => ({ record: recordOf(call), cursor: this.calls.cursorAfter(call) }));
    return { org: this.context.org, found, ...rest };
  }

  async search(question: CallsQuestion, view: CallView): Promise<CallsAnswer> {
    const found = await this.#find(question, view);
    const { proofs } = await this.#prove(found, view, []);
    return { ...proofs, cursors: found.sealed.map((call) => this.calls.cursorAfter(call)), next: found.next };
  }

  async recheck({ ids, known }: RecheckQuestion, view: CallView): Promise<RecheckAnswer> {
    await this.seals.announceRestore();
    const { sealed, answered } = await this.calls.byId(ids, view.scope);
    const shown = sealed.filter(({ leaf }) => Date.parse(leaf.call.at) >= (view.since ?? 0));
    // It says nothing of what has yet to arrive.
    const found = { sealed: shown, gaps: [], complete_until: formatTime(0) };
    const { proofs, sizes } = await this.#prove(
      found,
      view,
      known.map(({ tree }) => tree),
    );
    const consistency: RecheckAnswer['consistency'] = [];
    for (const { tree, size } of known) {
      const now = sizes.get(tree) ?? -1;
      const proof = size <= now && (await this.#consistency(tree, size, now));
      if (proof) consistency.push({ tree, proof });
    }
    const restore = (await restoreNotes(this.context.store).get(LAST))?.statement ?? null;
    return { ...proofs, answered, consistency, restore };
  }

  async #find({ filter, cursor, limit }: CallsQuestion, view: CallView): Promise<FoundCalls> {
    const filters = { ...filter, since: Math.max(filter.since ?? 0, view.since ?? 0) };
    const page = await this.calls.search(filters, view.scope, { limit, cursor: cursor ?? undefined });
    const { gaps, complete_until, next_cursor } = page;
    // An ID names one record, and so any cursor is past it.
    const sealed = filter.id !== undefined && cursor !== null ? [] : page.sealed;
    const next = next_cursor ? { at: placeIn(next_cursor).at, cursor: next_cursor } : null;
    return { sealed, gaps, complete_until, next };
  }

  /** The trees are read after the records and the seal, so that they cover both. */
  async #prove(
    { sealed, gaps, complete_until }: Omit<FoundCalls, 'next'>,
    view: CallView,
    alsoTrees: readonly string[],
  ): Promise<{ proofs: CallProofs; sizes: ReadonlyMap<string, number> }> {
    const { org, log, clock } = this.context;
    const seal = await log.records.read('seal', SEAL_ID);
    const wanted = new Set([...alsoTrees, ...sealed.flatMap(({ tree, late }) => [tree, late?.tree])]);
    const held = (await this.calls.trees()).reverse().filter(({ id }, age) => age === 0 || wanted.has(id));
    const sizes = new Map(held.map(({ id, size }) => [id, size]));

    const trees = await this.#pacer.map(held, async ({ id, size }): Promise<SignedTree> => {
      const statement: TreeStatement = {
        ...{ org, tree: id, checkpoint: await this.calls.checkpoint(id, size) },
        ...{ at: formatTime(clock.now()), complete_until, keep_ms: this.keepMs },
      };
      const isSealed = seal?.value.tree === id && seal.value.size <= size;
      const consistency = isSealed && (await this.#consistency(id, seal.value.size, size));
      const logged = consistency && { logged: { ...(await this.#logged(seal.version)), consistency } };
      return { ...signedStatement(statement, log.signer), ...logged };
    });
    const provable = async (place: {
      tree: string;
      index: number;
      leaf: RecordLeaf;
    }): Promise<ProvableLeaf> => {
      const { tree, index, leaf } = place;
      return {
        tree,
        index,
        leaf: { ...leaf },
        proof: await this.calls.inclusion(tree, index, sizes.get(tree) ?? 0),
      };
    };
    const records = await this.#pacer.map(sealed, async (found) => {
      const call = view.record?.(found) ?? found;
      return {
        ...(await provable(call)),
        ...(call.private && { private: { ...call.private } }),
        ...(call.late && { late: await provable(call.late) }),
      };
    });
    const signed = await this.#pacer.map(view.gaps?.(gaps, sealed) ?? gaps, (gap) =>
      signedStatement(gap, log.signer),
    );
    return { proofs: { trees, records, gaps: signed }, sizes };
  }

  /** Nothing, once the hashes that it takes have expired. */
  #consistency(tree: string, from: number, to: number): Promise<string[] | undefined> {
    return this.calls.consistency(tree, from, to).catch(ignoring('not_found'));
  }

  /** The smallest log that holds the entry will do, and tells nothing of what came after. */
  async #logged(seq: number): Promise<Omit<NonNullable<SignedTree['logged']>, 'consistency'>> {
    const { log, tree } = this.context;
    const size = seq + 1;
    return {
      entry: await log.entry(seq),
      checkpoint: await tree.checkpoint(size),
      proof: await tree.proveInclusion(seq, size),
    };
  }
}
