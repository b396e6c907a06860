import type { Basis } from '../core/access/basis.js';
import type { Actor } from '../core/agent/actors.js';
import type { Query, Reply } from '../core/api/operations.js';
import { isOpen } from '../core/delegation/chain.js';
import { delegationChange, delegationView, moveTo, recordOf, statusAt } from '../core/delegation/record.js';
import type { DelegationStatus } from '../core/delegation/requests.js';
import { fullName, isParty, readToken, signToken, successorIdOf } from '../core/delegation/token.js';
import { ignoring, quote, RegistryError } from '../core/errors.js';
import type { SharedDelegation } from '../core/federation/operations.js';
import { LIMITS } from '../core/limits.js';
import type { VerbOf } from '../core/log/actions.js';
import type { Change } from '../core/log/entry.js';
import { parseAgentName } from '../core/names/names.js';
import type { DelegationRecord, RecordSource } from '../core/records.js';
import type { Transaction } from '../log/draft.js';
import type { Context } from '../registry/context.js';
import { Shares } from './shares.js';
import type { Verifier } from './verifier.js';

/** Whose doing a change is. `recheck` throws if that no longer holds at the moment of the commit. */
export interface Author {
  actor: Actor;
  isUrgent?: true;
  request?: Change['request'];
  recheck?(source: RecordSource, now: number): Promise<void>;
}

export function shared({ token, status, version, reason, replaced_by }: DelegationRecord): SharedDelegation {
  return { token, status, version, reason, replaced_by };
}

export function delegationNotFound(tokenId: string): RegistryError {
  return new RegistryError(
    'not_found',
    `There is no delegation ${quote(tokenId)} from or to this organisation.`,
  );
}

/** A copy moves forward only, and a few times at most. The delegator's node may have ended what we took to have expired. */
function isStep(from: DelegationStatus, to: DelegationStatus): boolean {
  return from !== to && to !== 'pending' && (isOpen(from) || (from === 'expired' && !isOpen(to)));
}

/** This node's delegation records: those that it issued, and copies of those that partners issued to its agents. */
export class DelegationRecords {
  readonly shares: Shares;

  constructor(
    private readonly context: Context,
    private readonly verifier: Verifier,
  ) {
    this.shares = new Shares(context);
  }

  async get(tokenId: string, source: RecordSource = this.context.log.records): Promise<DelegationRecord> {
    const delegation = await source.get('delegation', tokenId);
    if (!delegation) throw delegationNotFound(tokenId);
    return delegation;
  }

  async *having(...terms: string[]): AsyncGenerator<DelegationRecord> {
    for await (const { value } of this.context.log.records.scan('delegation', {
      terms: terms.map((term) => [term]),
    }))
      yield value;
  }

  async list(
    { subject_id, issuer_id, status, ...paging }: Query<'listDelegations'>,
    basis: Basis,
    /** The full ID of an agent that must be their subject or their delegator. */
    party?: string,
  ): Promise<Reply<'listDelegations'>> {
    const { org, log, writes, clock, listings } = this.context;
    const { size } = log;
    const terms = [
      ...(subject_id === undefined ? [] : [[`subject=${fullName(parseAgentName(subject_id, org))}`]]),
      // An owner's ID, or an agent's in either form.
      ...(issuer_id === undefined
        ? []
        : [
            [issuer_id, issuer_id.toLowerCase(), `${issuer_id.toLowerCase()}@${org}`].map(
              (id) => `issuer=${id}`,
            ),
          ]),
      ...(status === undefined ? [] : [[`status=${status}`]]),
      ...(party === undefined ? [] : [[`subject=${party}`, `issuer=${party}`]]),
    ];
    const { items, ...more } = await listings.page('delegation', terms, paging, async (value) => {
      // An owner's ID can look like an agent's.
      if (party !== undefined && !isParty(value.token, party)) return undefined;
      const isWanted = status === undefined || statusAt(value, clock.now()) === status;
      return isWanted ? delegationView(value, org, clock.now()) : undefined;
    });
    const delegations: Reply<'getDelegation'>[] = [];
    for (const scanned of items) {
      const { token_id } = scanned;
      const isStale =
        writes.since(size, 'delegation', token_id) || Date.parse(scanned.expires_at) <= clock.now();
      const view = isStale ? delegationView(await this.get(token_id), org, clock.now()) : scanned;
      const readAt = log.size;
      if (isOpen(view.status)) basis.restOn(() => !writes.since(readAt, 'delegation', token_id));
      if (status === undefined || view.status === status) delegations.push(view);
    }
    return { delegations, ...more };
  }

  /** Logs a token that this node has just signed. If it is there already, the request was a repeat. */
  add(token: string, author: Author): Promise<DelegationRecord> {
    return this.#commit(author, 'issue', async (transaction) => {
      const delegation = recordOf(token, this.context.org, transaction.now);
      const earlier = await transaction.get('delegation', delegation.token_id);
      return earlier ? { result: earlier } : { result: delegation, changed: [delegation] };
    });
  }

  /** Decides the status of a token that this node issued. */
  async move(
    tokenId: string,
    action: VerbOf<'delegation'>,
    status: DelegationStatus,
    reason: string | undefined,
    author: Author,
  ): Promise<DelegationRecord> {
    if (status === 'accepted') await this.#endIfChainIsDead(tokenId);
    return this.#commit(author, action, async (transaction) => {
      const before = await this.get(tokenId, transaction);
      const after = moveTo(before, status, { reason: reason ?? null }, transaction.now);
      return after ? { result: after, changed: [after] } : { result: before };
    });
  }

  /**
   * Ends a task's token and issues its successor in one entry, so that no crash loses or doubles the task.
   * With nobody to go `to`, it returns to its delegator. Resolves to the token and its successor as they stand.
   */
  async reassign(tokenId: string, to: string | null, author: Author): Promise<DelegationRecord[]> {
    const { org, log } = this.context;
    await this.#endIfChainIsDead(tokenId);
    return this.#commit(author, to === null ? 'return' : 'reassign', async (transaction) => {
      const { now } = transaction;
      const before = await this.get(tokenId, transaction);
      if (!isOpen(statusAt(before, now))) {
        return {
          result: before.replaced_by ? [before, await this.get(before.replaced_by, transaction)] : [before],
        };
      }
      const jti = successorIdOf(tokenId);
      const claims = to && { ...readToken(before.token).claims, jti, sub: to, reassigned_from: tokenId };
      const successors = claims ? [recordOf(signToken(claims, log.signer), org, now)] : [];
      const details = { reason: `${before.subject} was revoked.`, replaced_by: claims ? jti : null };
      const changed = [
        moveTo(before, claims ? 'reassigned' : 'returned', details, now) as DelegationRecord,
        ...successors,
      ];
      return { result: changed, changed };
    });
  }

  /** Revokes a token that nobody has acted on yet. False if somebody has. */
  withdraw(tokenId: string, reason: string): Promise<boolean> {
    return this.#commit({ actor: 'node' }, 'revoke', async (transaction) => {
      const before = await this.get(tokenId, transaction);
      const after =
        statusAt(before, transaction.now) === 'pending' &&
        moveTo(before, 'revoked', { reason }, transaction.now);
      return {
        result: before.status === 'pending' || before.status === 'revoked',
        changed: after ? [after] : [],
      };
    });
  }

  /** Nobody takes on work whose chain is dead: the task above it may have gone to another agent. */
  async #endIfChainIsDead(tokenId: string): Promise<void> {
    const lapse = await this.verifier.whyDeadForGood(tokenId);
    if (lapse === undefined) return;
    await this.move(tokenId, 'revoke', 'revoked', lapse, { actor: 'node' }).catch(
      ignoring('invalid_transition'),
    );
  }

  /** Brings copies up to the issuing node's word. An older word changes nothing. */
  copy(news: readonly SharedDelegation[], action: VerbOf<'delegation'>, author: Author): Promise<void> {
    return this.#commit(author, action, async (transaction) => {
      const changed: DelegationRecord[] = [];
      for (const { token, ...word } of news) {
        const fresh = recordOf(token, this.context.org, transaction.now);
        const before = await transaction.get('delegation', fresh.token_id);
        const isNewer =
          !before ||
          (before.token === token && before.version < word.version && isStep(before.status, word.status));
        if (isNewer) changed.push({ ...fresh, ...word });
      }
      return { result: undefined, changed };
    });
  }

  /** The subject's node has this version. */
  delivered({ token_id, version }: DelegationRecord): Promise<void> {
    return this.#commit({ actor: 'node' }, 'deliver', async (transaction) => {
      const current = await this.get(token_id, transaction);
      return {
        result: undefined,
        changed:
          current.undelivered && current.version === version ? [{ ...current, undelivered: false }] : [],
      };
    });
  }

  /** Logs the delegations that have run out. Each node does so for itself, since both know the time. */
  async sweep(): Promise<void> {
    const { store, clock } = this.context;
    const expire = ({ id }: { id: string }): Promise<void> =>
      this.#commit({ actor: 'node' }, 'expire', async (transaction) => {
        const current = await this.get(id, transaction);
        const isDue = isOpen(current.status) && statusAt(current, transaction.now) === 'expired';
        return {
          result: undefined,
          changed: isDue
            ? [{ ...current, status: 'expired', updated_at: current.expires_at, undelivered: false }]
            : [],
        };
      });
    await Promise.all((await store.due('delegation', clock.now(), LIMITS.queuedWrites / 4)).map(expire));
  }

  #commit<T>(
    author: Author,
    action: VerbOf<'delegation'>,
    decide: (transaction: Transaction) => Promise<{ result: T; changed?: DelegationRecord[] }>,
  ): Promise<T> {
    return this.context.log.commit(
      async (transaction) => {
        await author.recheck?.(transaction, transaction.now);
        const { result, changed = [] } = await decide(transaction);
        if (changed.length > 0)
          await transaction.append(delegationChange(action, author.actor, changed, author.request));
        return result;
      },
      { urgent: author.isUrgent },
    );
  }
}
