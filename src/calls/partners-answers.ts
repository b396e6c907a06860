/** What a partner is shown: its own agents' calls here, and nothing of anyone else's. */

import type { SealedCall } from '../core/calls/leaf.js';
import type { CallGap } from '../core/calls/record.js';
import { canonicalJson } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import type { Identity } from '../core/federation/identity.js';
import type { Answer, Question } from '../core/federation/operations.js';
import { LIMITS, MINUTE } from '../core/limits.js';
import type { PeerRecord } from '../core/records.js';
import { Allowance } from '../core/time/allowance.js';
import { formatTime } from '../core/time/format.js';
import type { CallAnswering } from '../federation/serve/responder.js';
import type { TrustList } from '../federation/trust/trust-list.js';
import type { Context } from '../registry/context.js';
import type { CallProver, CallView } from './evidence.js';

type AskedCalls = Pick<Question<'calls'>, 'filter' | 'among'>;

export class PartnerAnswers implements CallAnswering {
  readonly #allowance: Allowance;

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly prover: CallProver,
  ) {
    this.#allowance = new Allowance(LIMITS.callQuestionsPerMinute, MINUTE, context.clock);
  }

  readonly calls = (asker: Identity, question: Question<'calls'>): Promise<Answer<'calls'>> =>
    this.#answer(asker, question, (view) => this.prover.search(question, view));

  readonly 'calls-recheck' = (
    asker: Identity,
    question: Question<'calls-recheck'>,
  ): Promise<Answer<'calls-recheck'>> =>
    this.#answer(asker, { filter: {} }, (view) => this.prover.recheck(question, view));

  async #answer<T>(asker: Identity, asked: AskedCalls, read: (view: CallView) => Promise<T>): Promise<T> {
    const peer = this.#sharedWith(asker);
    if (!this.#allowance.spend(peer.org))
      throw new RegistryError('rate_limited', `${peer.org} is asking about calls too often.`, {
        retry_after: 1,
      });
    const answer = await read(viewFor(peer, this.context.org, asked));
    // An admin may have said no while it was read.
    this.#sharedWith(asker);
    return answer;
  }

  #sharedWith({ org, fingerprint }: Identity): PeerRecord {
    const { peer } = this.trust.trusted(org);
    if (peer.share_calls && peer.fingerprint === fingerprint) return peer;
    throw new RegistryError(
      'forbidden',
      `${this.context.org} does not share its record of calls with ${org}.`,
    );
  }
}

function viewFor(peer: PeerRecord, host: string, { filter, among }: AskedCalls): CallView {
  // Once a name has had another history, the calls from before this listing may be another organisation's.
  const listedAt = peer.history > 0 ? Date.parse(peer.added_at) : undefined;
  const isTheirs = (at: string): boolean => listedAt === undefined || Date.parse(at) > listedAt;
  const earlier = (until: number): CallGap => ({
    ...{ org: host, service: null, agent: null, since: formatTime(0), until: formatTime(until) },
    ...{ why: 'earlier_pairing', count: null, may_close: false },
  });
  return {
    scope: { org: peer.org, among },
    since: listedAt === undefined ? undefined : listedAt + 1,
    record: ({ private: _private, ...sealed }) => sealed,
    gaps(gaps: readonly CallGap[], shown: readonly SealedCall[]): CallGap[] {
      const known = new Set([filter.service, ...shown.map(({ leaf }) => leaf.call.service)]);
      const theirs = gaps.flatMap((gap) => {
        if (gap.agent !== null) return gap.agent.endsWith(`@${peer.org}`) && isTheirs(gap.since) ? [gap] : [];
        // A gap for every caller counts the calls of others, and may name a service that the partner never used.
        return [{ ...gap, count: null, service: known.has(gap.service ?? undefined) ? gap.service : null }];
      });
      if (listedAt !== undefined && (filter.since ?? 0) <= listedAt) theirs.push(earlier(listedAt));
      return [...new Map(theirs.map((gap) => [canonicalJson(gap), gap])).values()];
    },
  };
}
