/** The calls of one service that wait for a person's approval. Nothing of them has gone upstream. */
import type { ServerResponse } from 'node:http';
import type { Allowed } from '../core/access/decision.js';
import { type Approval, type Approver, REQUEST_WITHDRAWN } from '../core/access/meet-terms.js';
import { isLocal } from '../core/access/principal.js';
import { isMetBy } from '../core/access/rights.js';
import type { Right } from '../core/api/replies.js';
import { hasCode, quote, RegistryError } from '../core/errors.js';
import { LIMITS, MINUTE } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { parseDuration } from '../core/time/format.js';
import type { ApprovalRequests } from '../enforce/approval-requests.js';
import type { Visit } from '../enforce/visit.js';
import { eventOf } from './messages.js';
import type { Holdable, Plan } from './protocol.js';

export const CANCELLED = new RegistryError(
  'forbidden',
  'The caller gave this call up while it waited for approval.',
  {
    why: 'cancelled',
  },
);

export function parseApprovalWait(text: string): number {
  const ms = text.trim() === '0' ? 0 : parseDuration(text);
  if (ms <= LIMITS.approvalLifeMs) return ms;
  throw new RegistryError(
    'invalid_request',
    `${quote(text)} is longer than a request lasts. Give at most ${LIMITS.approvalLifeMs / MINUTE}m.`,
  );
}

export class HeldCalls {
  /** Each with its caller's organisation, if that is a partner. */
  readonly #held = new Map<Hold, string | undefined>();
  #whyClosed: RegistryError | undefined;

  constructor(
    readonly requests: ApprovalRequests,
    readonly service: string,
    readonly clock: Clock,
    readonly waitMs: number = LIMITS.approvalWaitMs,
  ) {}

  /** Returns what takes it out again. */
  add(hold: Hold, partner: string | undefined): () => void {
    if (this.#whyClosed) throw this.#whyClosed;
    const own = [...this.#held.keys()].filter(({ visit }) => visit.id === hold.visit.id);
    const ofPartner = partner ? [...this.#held.values()].filter((org) => org === partner) : [];
    if (
      own.length >= LIMITS.heldCallsPerCaller ||
      ofPartner.length >= LIMITS.heldCallsPerPartner ||
      this.#held.size >= LIMITS.heldCalls
    )
      throw new RegistryError(
        'limit_reached',
        'Too many calls wait for approval. Try again when one has been decided.',
        {
          why: 'too_many_waiting',
        },
      );
    this.#held.set(hold, partner);
    return () => this.#held.delete(hold);
  }

  /** For when the rules have changed. */
  review(whyNot: (hold: Hold) => unknown): void {
    for (const hold of this.#held.keys()) {
      const reason = whyNot(hold);
      if (reason) hold.end(reason);
    }
  }

  /** Their requests stay, so each caller can take its wait up at another guard. */
  close(reason: RegistryError): void {
    this.#whyClosed = reason;
    this.review(() => reason);
  }
}

/** One request's wait. If its grant is replaced, it asks again, within the same time and the same stream. */
export class Hold implements Approver {
  /** Set once progress has begun the reply as a stream, in which all the rest must then come. */
  stream: Holdable | undefined;
  readonly #ending = new AbortController();
  #deadline: number | undefined;
  #progressCount = 0;
  #stopProgress: (() => void) | undefined;

  constructor(
    private readonly calls: HeldCalls,
    readonly visit: Visit,
    readonly plan: Plan,
    private readonly response: ServerResponse,
    private readonly onHeld: () => void,
  ) {}

  end(reason: unknown): void {
    this.#ending.abort(reason);
  }

  async approve(
    { principal, standing }: Allowed,
    index: number,
    offered: readonly Right[],
  ): Promise<Approval> {
    const { calls, visit, plan } = this;
    const holdable = plan.holdable?.() as Holdable;
    const rights = offered.slice(0, LIMITS.approvalGrants);
    const person = standing.consent?.person;
    const lost = new AbortController();
    let requestId: string | undefined;
    const requireOffered = ({ rulings }: Allowed): void => {
      const present = rulings[index]?.choices?.flat() ?? [];
      if (!present.some((right) => right.approvers && rights.some((one) => isMetBy(one, right))))
        throw REQUEST_WITHDRAWN;
    };
    const onLostRight = (reason: RegistryError): void => {
      // A caller whose guard has only lost touch with the node may still use a late approval.
      if (requestId !== undefined && !hasCode(reason, 'unavailable')) calls.requests.withdraw(requestId);
      lost.abort(reason);
    };
    const releases = [
      calls.add(this, isLocal(principal, standing.agent) ? undefined : principal.org),
      holdable.onCancel(() => this.end(CANCELLED)),
      visit.watch(plan.wants, onLostRight, requireOffered),
    ];
    this.onHeld();
    this.#deadline ??= calls.clock.monotonic() + calls.waitMs;
    try {
      const { by, grant_ids } = await calls.requests.obtain({
        call: {
          ...holdable.shown,
          service: calls.service,
          agent: visit.name,
          person: person && { id: person.id, name: person.name },
          grant_ids: rights.map(({ grant_id }) => grant_id as string),
        },
        waitMs: this.#deadline - calls.clock.monotonic(),
        signal: AbortSignal.any([this.#ending.signal, lost.signal]),
        onPending: ({ approval_id, url }) => {
          requestId = approval_id;
          this.#stopProgress?.();
          this.#sendProgress(holdable, `Waiting for a person to approve this call at ${url}`);
        },
      });
      return {
        approvedBy: by,
        rights: rights.filter(({ grant_id }) => grant_ids.includes(grant_id as string)),
      };
    } finally {
      this.#stopProgress?.();
      for (const release of releases) release();
    }
  }

  #sendProgress(holdable: Holdable, text: string): void {
    const { response } = this;
    if (!holdable.progress) return;
    if (!this.stream)
      response.writeHead(200, {
        'content-type': 'text/event-stream',
        'cache-control': 'no-store, no-transform',
        'x-accel-buffering': 'no',
      });
    this.stream = holdable;
    if (!response.writableNeedDrain) response.write(eventOf(holdable.progress(++this.#progressCount, text)));
    this.#stopProgress = this.calls.clock.after(LIMITS.approvalProgressMs, () =>
      this.#sendProgress(holdable, text),
    );
  }
}
