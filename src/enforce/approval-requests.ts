/** A door's talk with its node about one held call. The node answers a waiting request as soon as it is decided. */
import type { Requester } from '../client/requester.js';
import { REQUEST_WITHDRAWN } from '../core/access/meet-terms.js';
import type { HeldCall, HoldState } from '../core/call-approvals/schemas.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { type Clock, sleep, withDeadline } from '../core/time/clock.js';

export interface ApprovalAsk {
  call: HeldCall;
  waitMs: number;
  /** Its reason is thrown. */
  signal: AbortSignal;
  /** Called once it is known that the call must wait. */
  onPending(state: HoldState): void;
}

const RETRY_PAUSE_MS = 250;

export class ApprovalRequests {
  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
  ) {}

  /** Resolves only if this very call has used an approval. */
  async obtain({ call, waitMs, signal, onPending }: ApprovalAsk): Promise<NonNullable<HoldState['granted']>> {
    const { clock } = this;
    const hold = crypto.randomUUID();
    const deadline = clock.monotonic() + waitMs;
    let state: HoldState | undefined;
    for (;;) {
      const asked = clock.monotonic();
      const known = state?.status === 'expired' ? undefined : state;
      const wait_ms = Math.ceil(Math.max(0, Math.min(deadline - asked, LIMITS.feedHoldMs)));
      let isEarly = true;
      try {
        state = await this.#ask(known?.approval_id, call, { hold, wait_ms }, signal);
        isEarly =
          known !== undefined && state.status === 'pending' && clock.monotonic() - asked < wait_ms / 2;
      } catch (cause) {
        signal.throwIfAborted();
        if (hasCode(cause, 'limit_reached'))
          throw new RegistryError(cause.code, cause.message, { why: 'too_many_waiting' });
        // The node has heard that the grants are gone before this door has.
        if (!known && hasCode(cause, 'not_found')) throw REQUEST_WITHDRAWN;
        // A node that restarts still has the request, so the call goes on waiting.
        if (!known || hasCode(cause, 'not_found')) throw cannotAsk(cause);
      }
      signal.throwIfAborted();
      const present = state as HoldState;
      if (present.granted) return present.granted;
      const isLate = clock.monotonic() >= deadline && (present.status !== 'approved' || isEarly);
      if (isLate || !['pending', 'approved', 'expired'].includes(present.status)) throw refusalIn(present);
      if (present.status === 'pending' && !known) onPending(present);
      if (isEarly) await sleep(clock, RETRY_PAUSE_MS, signal);
    }
  }

  /** If it fails, the request only stays until it expires. */
  withdraw(id: string): void {
    withDeadline(this.clock, LIMITS.approvalAnswerMs, undefined, (signal) =>
      this.requester.call('withdrawHeldCall', { id, signal }),
    ).catch(() => {});
  }

  #ask(
    id: string | undefined,
    call: HeldCall,
    wait: { hold: string; wait_ms: number },
    stop: AbortSignal,
  ): Promise<HoldState> {
    const ms = LIMITS.approvalAnswerMs + (id === undefined ? 0 : wait.wait_ms);
    return withDeadline(this.clock, ms, stop, (signal) =>
      id === undefined
        ? this.requester.call('holdCall', { body: call, signal })
        : this.requester.call('awaitCallApproval', { id, body: wait, signal }),
    );
  }
}

function cannotAsk(cause: unknown): RegistryError {
  const detail =
    "This call needs a person's approval, and the registry cannot be asked for one. It was not run.";
  return new RegistryError('unavailable', detail, {}, { cause });
}

function refusalIn({ status, reason, url }: HoldState): RegistryError {
  const refuse = (why: 'approval_denied' | 'approval_used' | 'approval_pending', detail: string) =>
    new RegistryError('forbidden', detail, { why, approval_url: url });
  if (status === 'denied')
    return refuse(
      'approval_denied',
      `An approver denied this call${reason ? `: ${JSON.stringify(reason)}` : ''}. See ${url}`,
    );
  if (status === 'used')
    return refuse(
      'approval_used',
      `This call was approved once, and an identical one has used that approval. See ${url}`,
    );
  if (status === 'withdrawn') return REQUEST_WITHDRAWN;
  return refuse(
    'approval_pending',
    `This call needs a person's approval, and was not run. Once it is approved, send the same call again. An approver decides at ${url}`,
  );
}
