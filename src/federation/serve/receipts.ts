import type { Receipt } from '../../core/api/replies.js';
import { readAcknowledgement, signReceipt, soundKeys } from '../../core/federation/receipt.js';
import { LIMITS } from '../../core/limits.js';
import type { Entry } from '../../core/log/entry.js';
import type { RecordKind } from '../../core/records.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import type { TrustList } from '../trust/trust-list.js';
import type { ConfirmationResult } from './confirmations.js';

type SignedAcknowledgements = NonNullable<Receipt['partners'][number]['signed']>;

/** Writes down a confirmation, with the signatures that it rested on. */
export class Receipts {
  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
  ) {}

  /** The newest entry about a record that `isWanted`. For a change that stood already, or that others have followed. */
  async entryOf(
    kind: RecordKind,
    id: string,
    isWanted: (entry: Entry) => boolean,
  ): Promise<Entry | undefined> {
    const { log } = this.context;
    const pacer = new Pacer();
    let seq = (await log.records.read(kind, id))?.version ?? null;
    for (let step = 0; seq !== null && step < LIMITS.searchedRevisions; step++) {
      const entry: Entry = await log.entry(seq);
      if (isWanted(entry)) return entry;
      await pacer.pace();
      seq = entry.records.find((write) => write.kind === kind && write.id === id)?.replaces ?? null;
    }
    return undefined;
  }

  async issue(
    entry: Entry,
    { partners, gateways, polls }: ConfirmationResult,
    before: readonly Entry[] = [],
  ): Promise<Receipt> {
    const { org: home, log, tree, clock } = this.context;
    const pacer = new Pacer();
    const size = Math.max(log.size, entry.seq + 1);
    const proofs: Receipt['proofs'] = { [size]: await tree.proveInclusion(entry.seq, size) };
    let room = LIMITS.receiptBytes - JSON.stringify(entry).length;

    const earlier: Receipt['earlier'] = [];
    for await (const each of pacer.each(before))
      earlier.push({
        entry: each as Receipt['entry'],
        proof: await tree.proveInclusion(each.seq, entry.seq + 1),
      });

    const listed: Receipt['partners'] = [];
    for (const { org, state } of partners) {
      const found = state === 'acknowledged' ? this.#signedBy(org, polls.get(org) ?? []) : undefined;
      const bytes = found ? JSON.stringify(found.signed).length : 0;
      const proofBytes = (found?.sizes.filter((each) => !proofs[each]).length ?? 0) * PROOF_BYTES;
      // What does not fit is left as this node's word.
      const fits = found !== undefined && bytes + proofBytes <= room;
      listed.push({ org, state, signed: fits ? found.signed : null });
      if (!fits) continue;
      room -= bytes + proofBytes;
      for (const each of found.sizes) proofs[each] ??= await tree.proveInclusion(entry.seq, each);
      await pacer.pace();
    }
    const checkpoint = await tree.checkpoint(size);
    return signReceipt(
      {
        ...{ type: 'receipt', version: 1, org: home, identity: log.identity.signed },
        ...{ entry: entry as Receipt['entry'], checkpoint, proofs, confirmed_at: formatTime(clock.now()) },
        ...{ partners: listed, gateways: gateways ?? null },
        ...(earlier.length > 0 && { earlier }),
      },
      log.signer,
    );
  }

  /** With the sizes of the trees that the polls name. A poll whose key has since been disowned would fail the receipt. */
  #signedBy(org: string, polls: string[]): { signed: SignedAcknowledgements; sizes: number[] } | undefined {
    const peer = this.trust.get(org);
    const identity = peer && this.trust.identityOf(peer);
    if (!identity) return undefined;
    const keys = soundKeys(identity);
    const sound = polls.flatMap((jws) => {
      const said = readAcknowledgement(jws);
      return said && keys.some(({ kid }) => kid === said.kid) ? { jws, size: said.head.size } : [];
    });
    if (sound.length === 0) return undefined;
    const acknowledgements = sound.map(({ jws }) => jws);
    return { signed: { identity: identity.signed, acknowledgements }, sizes: sound.map(({ size }) => size) };
  }
}

/** Of an inclusion proof in a log of a trillion entries. */
const PROOF_BYTES = 2048;
