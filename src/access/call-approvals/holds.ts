/** The guards' side of approvals: a held call opens or joins a request, waits on it, and uses its approval up. */

import { findGrant, grantNameOf, grantStatusAt } from '../../core/access/grants.js';
import { callerIdOf, parsePrincipal } from '../../core/access/principal.js';
import { isValidAt, readActor } from '../../core/agent/actors.js';
import { canAct } from '../../core/agent/lifecycle.js';
import { newRecordId } from '../../core/api/repeats.js';
import { canonicalArguments } from '../../core/call-approvals/arguments.js';
import type { ApprovalWait, HeldCall } from '../../core/call-approvals/schemas.js';
import { digest } from '../../core/encoding/bytes.js';
import { atField, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { Notifier, withSignals } from '../../core/time/clock.js';
import type { LocalSuspensions } from '../../federation/resolve/local-suspensions.js';
import type { TrustList } from '../../federation/trust/trust-list.js';
import type { Context } from '../../registry/context.js';
import { type CallRequest, CallRequests, isOpen } from './requests.js';

/** A guard's request that is waiting at this replica. */
interface WaitingHold {
  id: string;
  hold: string;
  signal: AbortSignal;
  news: Notifier;
  hasNews: boolean;
}

export class Holds {
  readonly requests: CallRequests;
  readonly #waiting = new Set<WaitingHold>();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly suspensions: LocalSuspensions,
  ) {
    this.requests = new CallRequests(context, (id) => {
      for (const waiting of this.#waiting) {
        if (id !== undefined && id !== waiting.id) continue;
        waiting.hasNews = true;
        waiting.news.notify();
      }
    });
  }

  async open(call: HeldCall): Promise<{ request: CallRequest; isNew: boolean }> {
    const { org: home, clock } = this.context;
    const { service, agent, person, tool, other_params } = call;
    const principal = { ...atField('agent', () => parsePrincipal(agent, home)), person: person?.id };
    const given = atField('arguments', () => canonicalArguments(call.arguments));
    const others = atField('other_params', () => canonicalArguments(other_params ?? '{}'));
    const grantIds = (await this.grantsInForce(call.grant_ids)).map(({ grant_id }) => grant_id).sort();
    if (grantIds.length === 0)
      throw new RegistryError('not_found', 'None of these grants is in force and has approvers.');

    const now = clock.now();
    const personName = principal.org === home ? undefined : person && `${principal.org}/${person.name}`;
    const fresh: CallRequest = {
      ...{ id: newRecordId('cap', agent, undefined), status: 'pending', service, agent, tool, grantIds },
      person: person?.id ?? null,
      requestedAt: now,
      expiresAt: now + LIMITS.approvalLifeMs,
      content: { arguments: call.arguments, otherParams: other_params, personName },
    };
    const caller = callerIdOf(principal);
    const key = digest(JSON.stringify([caller, service, tool, given, others, grantIds]));
    const request = await this.requests.join(fresh, { key, caller, org: principal.org });
    return { request, isNew: request === fresh };
  }

  /** Resolves as soon as the request is no longer pending, on whichever replica that is decided. */
  wait(id: string, { hold, wait_ms }: ApprovalWait, stop: AbortSignal): Promise<CallRequest> {
    const { clock, background } = this.context;
    if (this.#waiting.size >= LIMITS.waitingHolds)
      throw new RegistryError('unavailable', 'Too many calls are being held. Try again.', { retry_after: 1 });
    const deadline = clock.monotonic() + wait_ms;
    return withSignals([stop, background.signal], async (signal) => {
      const waiting = { id, hold, signal, news: new Notifier(), hasNews: false };
      this.#waiting.add(waiting);
      try {
        for (;;) {
          waiting.hasNews = false;
          const request = await this.get(id);
          if (request.status === 'approved' && !signal.aborted) return await this.#use(request, hold);
          const left = deadline - clock.monotonic();
          if (request.status !== 'pending' || left < 1 || signal.aborted) return request;
          if (!waiting.hasNews) await waiting.news.wait(clock, left, signal);
        }
      } finally {
        this.#waiting.delete(waiting);
      }
    });
  }

  /** A hold that waits at this replica. The write that approves can use the approval for it, which spares a commit. */
  waitingFor(id: string): string | undefined {
    return [...this.#waiting].find((waiting) => waiting.id === id && !waiting.signal.aborted)?.hold;
  }

  async withdraw(id: string): Promise<CallRequest> {
    return this.change(id, (request) => (isOpen(request) ? { ...request, status: 'withdrawn' } : undefined));
  }

  async get(id: string): Promise<CallRequest> {
    return found(id, await this.requests.get(id));
  }

  async change(id: string, change: (request: CallRequest) => CallRequest | undefined): Promise<CallRequest> {
    return found(id, await this.requests.update(id, change));
  }

  /**
   * Who may approve is read from the node's own records, and never taken from a guard. A grant that has been
   * replaced has the approvers of the one that has its name now.
   */
  async grantsInForce(ids: readonly string[]): Promise<{ grant_id: string; approvers: string[] }[]> {
    const { log, clock } = this.context;
    const found = [...new Set(ids)].map(async (grant_id) => {
      const named = await log.records.get('grant', grant_id);
      const grant = named?.replaced_by ? await findGrant(grantNameOf(named), log.records) : named;
      if (!grant?.approvers) return [];
      const peer = this.trust.get(grant.to.split('@')[1] ?? '');
      return grantStatusAt(grant, peer, clock.now()) === 'active'
        ? [{ grant_id, approvers: grant.approvers }]
        : [];
    });
    return (await Promise.all(found)).flat();
  }

  /** By this node's own records, a pause included. Once its call is no longer held, no guard would withdraw the request. */
  async isCallerStopped({ agent, person }: CallRequest): Promise<boolean> {
    const { org: home, log } = this.context;
    const { kind, id, org } = parsePrincipal(agent, home);
    if (org !== home) return this.suspensions.of(agent) !== undefined;
    if (person !== null && (await log.records.get('person', person))?.suspended_at) return true;
    if (kind === 'app') return Boolean((await log.records.get('app', id))?.removed_at);
    const own = await log.records.get('agent', id);
    return own !== undefined && !canAct(own.status);
  }

  async #use({ id, decision }: CallRequest, hold: string): Promise<CallRequest> {
    if (!decision || (await this.#isLockedOut(decision.by))) return this.withdraw(id);
    return this.change(id, (request) =>
      request.status === 'approved' ? { ...request, status: 'used', usedBy: hold } : undefined,
    );
  }

  /** Suspending a person, or revoking a token, also ends the approvals that it gave and that no call has used. */
  async #isLockedOut(approver: string): Promise<boolean> {
    const { log, clock } = this.context;
    const { kind, id } = readActor(approver);
    if (kind === 'person') return Boolean((await log.records.get('person', id))?.suspended_at);
    if (kind === 'oidc') return Boolean((await log.records.get('issuer', id))?.removed_at);
    const token = kind === 'admin' ? await log.records.get('token', id) : undefined;
    return token !== undefined && !isValidAt(token, clock.now());
  }
}

function found(id: string, request: CallRequest | undefined): CallRequest {
  if (request) return request;
  throw callRequestNotFound(id);
}

export function callRequestNotFound(id: string): RegistryError {
  return new RegistryError(
    'not_found',
    `There is no request ${quote(id)} that you may see. It may have ended, or be for other approvers.`,
  );
}
