/** The record of calls: what doors report, sealed in a Merkle tree of its own, and searched. */
import { callsOrigin, recordOf, type SealedCall } from '../core/calls/leaf.js';
import type { CallChart, CallFilters, CallTail } from '../core/calls/queries.js';
import type { CallRecord } from '../core/calls/record.js';
import type { ReportTaken, SentCallReport, StreamProof } from '../core/calls/report.js';
import { base64 } from '../core/crypto/native.js';
import { hasCode, messageOf, quote, RegistryError } from '../core/errors.js';
import { DAY, LIMITS } from '../core/limits.js';
import { signCheckpoint } from '../core/log/checkpoint.js';
import { consistencyRanges, inclusionRanges, type LeafRange } from '../core/log/merkle.js';
import type { Context } from '../registry/context.js';
import { CallsHousekeeping, type SealSweeper } from './housekeeping.js';
import { ReportIntake, type ReportSender } from './intake/intake.js';
import { countCalls } from './search/chart.js';
import { findMissing, type MissingRecords } from './search/missing.js';
import { type CallPaging, cursorOf, readByIds, readPage, type SealedPage } from './search/page.js';
import { SealedReader } from './search/sealed.js';
import { type CallScope, type CallSelection, isSelected, selectionOf } from './search/selection.js';
import { ShareAlerts } from './share-alerts.js';
import { type CallsState, endOf, lastTree, type StoredTree } from './stored/layout.js';
import { CallLedger, type RecordView } from './stored/ledger.js';
import { CallShares, WHOLE_RECORD } from './stored/shares.js';
import { keepGapOpen } from './stored/streams.js';
import { CallsWriter, emptyState, restoredAt } from './stored/writer.js';
import { hashesOf, rootOf } from './tree.js';

export type { CallScope };

export interface CallsSettings {
  keepCallsMs: number;
  callsSizeBytes: number;
}

export class Calls {
  /** What this process has done with the calls that it was told of. */
  readonly counts = { recorded: 0, over_share: 0 };
  readonly shares: CallShares;
  readonly #ledger: CallLedger;
  readonly #writer: CallsWriter;
  readonly #intake: ReportIntake;
  readonly #housekeeping: CallsHousekeeping;
  readonly #alerts: ShareAlerts;
  readonly #listeners: ((records: readonly CallRecord[]) => void)[] = [];

  /** `partners` names the organisations whose agents may call here. */
  constructor(
    private readonly context: Context,
    settings: CallsSettings,
    private readonly partners: () => string[],
  ) {
    const { org, store, log, clock } = context;
    this.shares = new CallShares(settings.callsSizeBytes, org);
    this.#ledger = new CallLedger(
      store.calls,
      this.shares,
      emptyState(log.identity.fingerprint, clock.now()),
    );
    this.#writer = new CallsWriter(context, this.#ledger);
    this.#intake = new ReportIntake(org, this.#ledger, this.#writer);
    this.#alerts = new ShareAlerts(context, this.shares);
    this.#housekeeping = new CallsHousekeeping(context, this.#writer, settings.keepCallsMs);
  }

  /** Resolves once the report is on disk. */
  async take(report: SentCallReport, sender: ReportSender): Promise<ReportTaken> {
    const { next, rejected, records, dropped } = await this.#intake.take(report, sender).catch((error) => {
      if (hasCode(error, 'unavailable', 'outcome_unknown')) this.#housekeeping.turnedAway();
      throw error;
    });
    this.counts.recorded += records.length;
    this.counts.over_share += dropped;
    if (records.length > 0) this.#announce(records);
    await this.#ledger.view();
    this.#alerts.check();
    return { next, over_share: this.#overShare(), ...(rejected.length > 0 && { rejected }) };
  }

  keepGapOpen(proof: StreamProof): Promise<void> {
    return this.#writer.commit((draft) => keepGapOpen(draft, proof));
  }

  /** `listener` is given the new records after each commit, on the replica that took them. */
  onTaken(listener: (records: readonly CallRecord[]) => void): void {
    this.#listeners.push(listener);
  }

  /** Newest first. A short page need not be the last. */
  async search(
    filters: CallFilters,
    scope: CallScope,
    paging: CallPaging = {},
  ): Promise<SealedPage & MissingRecords> {
    const selection = selectionOf(filters, scope, this.context.org);
    const missing = await this.#missing(selection);
    return { ...(await this.#read((view) => readPage(this.#ledger, view, selection, paging))), ...missing };
  }

  /** By default, of the last day. */
  async chart(filters: CallFilters, scope: CallScope, buckets = 48): Promise<CallChart> {
    const {
      until = Math.max(this.context.clock.now(), filters.since ?? 0) + 1,
      since = Math.max(0, until - DAY),
    } = filters;
    if (since >= until)
      throw new RegistryError('invalid_request', '"since" must be before "until".', { field: 'since' });
    const selection = selectionOf({ ...filters, since, until }, scope, this.context.org);
    const missing = await this.#missing(selection);
    return {
      ...(await this.#read((view) => countCalls(this.#ledger, view, selection, buckets))),
      ...missing,
    };
  }

  /** What has come in since the reply that gave `after`. */
  async tail(filters: CallFilters, scope: CallScope, after: string | undefined): Promise<CallTail> {
    const selection = selectionOf(filters, scope, this.context.org);
    const now = this.context.clock.now();
    const [, id, position, askedAt = now] = /^([0-9a-f]{16})-(\d{1,15})-(\d{1,15})$/.exec(after ?? '') ?? [];
    if (after !== undefined && !id)
      throw new RegistryError('invalid_request', '"after" is not from an earlier reply.', { field: 'after' });
    const { gaps } = await this.#missing(selection, Number(askedAt));
    return this.#read(async (view) => {
      const [tree, last] = [view.state.trees.find((each) => each.id === id), lastTree(view.state)];
      // After a restore, the position may be one that was lost, and that the new tree uses again.
      const from = tree ? Math.min(Number(position), endOf(tree)) : id ? last.start : endOf(last);
      const { sealed, next, more } = await new SealedReader(this.#ledger, view).after(from, LIMITS.pageMax);
      const calls = sealed.map(recordOf).filter((call) => isSelected(selection, call));
      return { calls, gaps, after: `${last.id}-${next}-${now}`, more };
    });
  }

  /** Up to `limit` leaves in the order of the trees, from position 0 on. A late outcome gives its call again. */
  after(
    position: number,
    limit: number,
  ): Promise<{ sealed: SealedCall[]; next: number; more: boolean; floor: number }> {
    return this.#read(async (view) => ({
      ...(await new SealedReader(this.#ledger, view).after(position, limit)),
      // The leaves before it have expired.
      floor: view.state.floor,
    }));
  }

  /** The present tree. `end` is the position for `after` that gives only what is yet to come. */
  async tree(): Promise<{ id: string; size: number; end: number; restored_at: string | null }> {
    const { state } = await this.#writer.view();
    const tree = lastTree(state);
    return { id: tree.id, size: tree.size, end: endOf(tree), restored_at: restoredAt(state) };
  }

  /** Oldest first. */
  async trees(): Promise<{ id: string; size: number }[]> {
    return (await this.#writer.view()).state.trees.map(({ id, size }) => ({ id, size }));
  }

  /** Looks up as many of the first `ids` as fit in a page. */
  byId(ids: readonly string[], scope: CallScope): Promise<{ sealed: SealedCall[]; answered: number }> {
    const selection = selectionOf({}, scope, this.context.org);
    return this.#read((view) => readByIds(this.#ledger, view, selection, ids));
  }

  /** The cursor with which a search goes on after a call that it gave. */
  cursorAfter({ tree, index, leaf }: SealedCall): string {
    const position = treeWith(this.#ledger.lastView.state, tree, 0).start + index;
    return cursorOf({ at: Date.parse(leaf.call.at), position });
  }

  /** A signed checkpoint of the whole tree, or of its first `size` leaves. It is signed with the present key. */
  checkpoint(id: string, size?: number): Promise<string> {
    return this.#read(async ({ state }) => {
      const tree = treeWith(state, id, size ?? 0);
      const root = await rootOf(this.#ledger, state, tree, size ?? tree.size);
      return signCheckpoint(
        { org: callsOrigin(this.context.org), size: size ?? tree.size, root },
        this.context.log.signer,
      );
    });
  }

  async inclusion(id: string, index: number, size: number): Promise<string[]> {
    if (index >= size) throw new RegistryError('invalid_request', 'A leaf must be within its tree.');
    return this.#proof(id, size, inclusionRanges(index, size));
  }

  async consistency(id: string, from: number, to: number): Promise<string[]> {
    if (from > to) throw new RegistryError('invalid_request', 'A tree cannot extend a larger one.');
    return this.#proof(id, to, from === 0 ? [] : consistencyRanges(from, to));
  }

  /** Ends silent streams, and deletes what has expired. It runs until the node stops. */
  keepHouse(seals: SealSweeper): Promise<void> {
    return this.#housekeeping.run(seals);
  }

  /** Deletes what has expired, unless that was done lately. It is for a process with no timers. */
  expire(seals: SealSweeper): Promise<void> {
    return this.#housekeeping.expire(seals);
  }

  async close(): Promise<void> {
    await this.#intake.idle();
    await this.#writer.idle();
  }

  #proof(id: string, size: number, ranges: LeafRange[]): Promise<string[]> {
    return this.#read(async ({ state }) =>
      (await hashesOf(this.#ledger, state, treeWith(state, id, size), ranges)).map(base64.encode),
    );
  }

  /** This comes before the records are read, so that what it calls complete is among them. */
  async #missing(selection: CallSelection, notedSince?: number): Promise<MissingRecords> {
    const { org, clock } = this.context;
    await this.#writer.view();
    return findMissing(this.#ledger, selection, { org, now: clock.now(), notedSince });
  }

  /** Reads again if something that it wanted has expired meanwhile. */
  async #read<T>(work: (view: RecordView) => Promise<T>): Promise<T> {
    for (let view = await this.#writer.view(); ; ) {
      try {
        return await work(view);
      } catch (error) {
        const { floor } = view.state;
        view = await this.#ledger.view();
        if (view.state.floor === floor) throw error;
      }
    }
  }

  #announce(records: readonly CallRecord[]): void {
    for (const listener of this.#listeners) {
      try {
        listener(records);
      } catch (error) {
        this.context.logger.warn({ error: messageOf(error) }, 'a listener to the record of calls failed');
      }
    }
  }

  #overShare(): ReportTaken['over_share'] {
    const accounts = [...this.shares.over].filter((account) => account !== WHOLE_RECORD);
    const orgs = accounts.filter((account) => account.startsWith('@')).map((account) => account.slice(1));
    const everyone = this.shares.over.has(WHOLE_RECORD) ? [this.context.org, ...this.partners()] : [];
    return {
      agents: accounts.filter((account) => !account.startsWith('@')),
      orgs: [...new Set([...orgs, ...everyone])],
    };
  }
}

function treeWith(state: CallsState, id: string, size: number): StoredTree {
  const tree = state.trees.find((each) => each.id === id);
  if (!tree) throw new RegistryError('not_found', `This node has no tree of calls named ${quote(id)}.`);
  if (size <= tree.size) return tree;
  throw new RegistryError('invalid_request', `That tree of calls has ${tree.size} leaves, not ${size}.`);
}
