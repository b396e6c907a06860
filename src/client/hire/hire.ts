/** `agent.hire`, from the card to the completed task. `docs/hiring.md` has each step as it goes over the wire. */
import { neededToHire } from '../../core/card/skills.js';
import { fullName } from '../../core/delegation/token.js';
import { hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../core/limits.js';
import { isLoopback, parseAgentName } from '../../core/names/names.js';
import { atMost, type Clock, untilAborted, withSignals } from '../../core/time/clock.js';
import type { NewDelegation } from '../delegations.js';
import type { Registry } from '../registry.js';
import type { Delegator } from '../requester.js';
import { type ConsentRef, shownConsent } from '../shown-consent.js';
import { type AgentResult, hasContent } from './answer.js';
import { findProvider, type Provider } from './card.js';
import { type Thread, threadIn } from './continuation.js';
import { Conversation } from './conversation.js';
import { checkExtras, digestOf, METADATA_KEY, newSalt, partsOf } from './message.js';
import { loadSdk, type Sdk } from './sdk.js';
import { Task } from './task.js';
import type { HireOptions, HireProgress, HireResult, Part } from './types.js';

/** What hiring needs of the agent that hires. */
export interface Hirer {
  agent: {
    id: string;
    registry: Registry;
    call(url: string, init: RequestInit & { org: string; consent?: ConsentRef }): Promise<Response>;
    fetch(url: string, init: RequestInit & { audience: string }): Promise<Response>;
  };
  signer: Delegator;
  clock: Clock;
  traceId: string;
  /** With no credential, and no redirects. */
  fetch(url: string, init: RequestInit): Promise<Response>;
}

export async function hire(
  hirer: Hirer,
  subject: string,
  message: string | Part[],
  options: HireOptions,
): Promise<HireResult> {
  const { timeoutMs = LIMITS.hireMs, signal } = options;
  if (!(timeoutMs > 0 && timeoutMs <= LIMITS.delegationLifeMs))
    throw new RegistryError('invalid_request', 'The time for the work must be positive, and at most 7 days.');
  const id = fullIdOf(subject, hirer);
  const consent = shownConsent(options.consent, id.slice(id.indexOf('@') + 1));
  if (consent && scopeLentIn(options))
    throw new RegistryError(
      'invalid_request',
      'Work for a person lends nothing: a consent cannot be passed on.',
    );
  const sdk = await loadSdk();
  checkExtras(options);
  const thread = options.continuation === undefined ? undefined : threadIn(options.continuation, id);
  const parts = thread?.task && message.length === 0 ? [] : partsOf(message, sdk);
  // No other agent knows what was said before.
  const hiring = new Hiring(hirer, sdk, parts, {
    ...options,
    consent,
    timeoutMs,
    thread,
    ...(thread && { reassign: false }),
  });
  signal?.throwIfAborted();

  const abort = (): void => hiring.stop(signal?.reason);
  signal?.addEventListener('abort', abort);
  const cancelTimer = hirer.clock.after(timeoutMs, () => hiring.timeOut());
  try {
    return await hiring.run(id);
  } finally {
    cancelTimer();
    signal?.removeEventListener('abort', abort);
  }
}

class Hiring {
  readonly #stopping = new AbortController();
  readonly #salt = newSalt();
  readonly #notices: string[] = [];
  /** Requests to stop, to agents whose work is no longer wanted. */
  readonly #cancellations: Promise<void>[] = [];
  /** Kept as a promise, so that a task which is issued after a stop is withdrawn too. */
  #issuing: Promise<Task | undefined> | undefined;
  #isAtRelease1 = false;
  #status: { state: string; text: string } | undefined;

  constructor(
    private readonly hirer: Hirer,
    private readonly sdk: Sdk,
    private readonly parts: Part[],
    private readonly options: HireOptions & { timeoutMs: number; thread: Thread | undefined },
  ) {}

  stop(reason: unknown): void {
    this.#stopping.abort(reason);
  }

  timeOut(): void {
    const late = `There was no result within ${this.options.timeoutMs / SECOND} s, so the work is cancelled.`;
    const { state, text = '' } = this.#status ?? {};
    const waiting =
      state === 'auth-required' ? ` The agent waited for authorisation: ${quote(text, 500)}` : '';
    this.stop(new RegistryError('deadline_passed', late + waiting, state === undefined ? {} : { state }));
  }

  async run(id: string): Promise<HireResult> {
    const { signal } = this.#stopping;
    try {
      return await this.#getResult(id, signal);
    } catch (error) {
      const reason = signal.aborted ? 'The work was cancelled.' : 'The work gave no result.';
      const withdrawing = this.#issuing?.then((task) => task?.withdraw(reason));
      const failure = signal.aborted ? signal.reason : error;
      await atMost(
        this.hirer.clock,
        LIMITS.hireGraceMs,
        Promise.allSettled([withdrawing, ...this.#cancellations]),
      );
      throw failure;
    }
  }

  async #getResult(first: string, signal: AbortSignal): Promise<HireResult> {
    const provider = await untilAborted(signal, this.#find(first, signal));
    this.#issuing = this.#issue(provider);
    const task = await untilAborted(signal, this.#issuing);
    const taskId = (): string | null => (task && !this.#isAtRelease1 ? task.delegation.token_id : null);
    const trace_id = this.hirer.traceId;
    this.#report({ type: 'started', agent_id: first, task_id: taskId(), trace_id });

    const moved_from: string[] = [];
    for (let agent_id = first; ; ) {
      const result = await this.#attempt(agent_id === first ? provider : agent_id, task);
      if (result?.state === 'completed' && !hasContent(result.parts))
        this.#notify(agent_id, `${agent_id} completed the work, but its result is empty.`);
      if (result)
        return {
          agent_id,
          ...result,
          task_id: taskId(),
          trace_id,
          salt: this.#salt,
          moved_from,
          notices: this.#notices,
        };
      if (!task?.isTakenAway)
        throw new RegistryError('task_failed', `${agent_id} was revoked, and there is no task to move.`);
      await untilAborted(signal, task.follow());
      const { subject_id, token_id } = task.delegation;
      const from = agent_id;
      moved_from.push(from);
      agent_id = fullIdOf(subject_id, this.hirer);
      this.#report({ type: 'moved', agent_id, from, task_id: token_id });
    }
  }

  async #find(id: string, signal: AbortSignal): Promise<Provider> {
    const provider = await findProvider(id, {
      registry: this.hirer.agent.registry,
      fetch: this.hirer.fetch,
      signal,
    });
    const { protocol, hostname, origin } = provider.address;
    if (protocol === 'http:' && !isLoopback(hostname))
      this.#notify(id, `${origin} is plain HTTP, so the message and the token travel unencrypted.`);
    return provider;
  }

  /** At a partner on release 1 there is no task, but there may still be something to lend. */
  async #issue({ id, org, firstSkill }: Provider): Promise<Task | undefined> {
    // A task rests on the agent's own rights, would outlast her consent, and is in a log that every reader sees.
    if (this.options.consent) return undefined;
    const {
      agent: { registry },
      signer,
      clock,
    } = this.hirer;
    const { skill = firstSkill, reassign, timeoutMs } = this.options;
    if (skill === undefined)
      throw new RegistryError('invalid_request', `${id} shows no skill. Name the one to ask for.`);
    const scope = scopeLentIn(this.options);
    // A little longer, so that the deadline is what ends the work.
    const ttl_minutes = Math.min(Math.ceil(timeoutMs / MINUTE) + 1, LIMITS.delegationLifeMs / MINUTE);
    const issue = async (work: Pick<NewDelegation, 'skill' | 'task'>): Promise<Task> => {
      const delegation = await registry.delegations.issue(
        { subject_id: id, scope, ttl_minutes, ...work },
        signer,
      );
      return new Task(delegation, registry.delegations, signer, clock);
    };
    try {
      const digest = digestOf(this.parts, this.#salt);
      return await issue({ skill, task: { digest, ...(reassign === false && { reassign }) } });
    } catch (error) {
      if (!hasCode(error, 'peer_too_old')) throw error;
      this.#isAtRelease1 = true;
      const bare =
        this.options.audience === undefined ? ' With no audience given, it has no credential either.' : '';
      this.#notify(
        id,
        `The node of ${org} is of release 1, so this call has no task, and will not move if ${id} is revoked.${bare}`,
      );
      return scope && issue({});
    }
  }

  /** Undefined if the agent lost the work. What a revoked agent says does not count, even if it was not cut off. */
  #attempt(who: Provider | string, task: Task | undefined): Promise<AgentResult | undefined> {
    const { signal } = this.#stopping;
    const id = typeof who === 'string' ? who : who.id;
    return withSignals([signal], async (working, stopWork) => {
      void task?.watch(working).then(stopWork);
      try {
        const [outcome] = await Promise.allSettled([this.#converse(who, task, working)]);
        signal.throwIfAborted();
        if (!task?.isTakenAway && (await untilAborted(signal, this.#isRevoked(id)))) {
          if (!this.#isAtRelease1) await untilAborted(signal, task?.awaitEnd(working));
          return undefined;
        }
        if (task?.isTakenAway) return undefined;
        if (outcome.status === 'rejected') throw outcome.reason;
        const isKept = await untilAborted(signal, this.#end(id, task, outcome.value));
        return isKept ? outcome.value : undefined;
      } finally {
        stopWork();
      }
    });
  }

  async #converse(who: Provider | string, task: Task | undefined, signal: AbortSignal): Promise<AgentResult> {
    const { onQuestion, pauseOn, extensions, thread } = this.options;
    const provider = typeof who === 'string' ? await untilAborted(signal, this.#find(who, signal)) : who;
    const conversation = new Conversation(provider, {
      sdk: this.sdk,
      clock: this.hirer.clock,
      send: (url, init) => this.#send(provider, url, init),
      report: (progress) => signal.aborted || this.#report(progress),
      onInterruption: () => task?.hurry(),
      reply: async (question) => {
        const reply = await onQuestion?.(question);
        return reply === undefined ? undefined : partsOf(reply, this.sdk);
      },
      pauseOn,
      extensions,
      thread,
    });
    const { token_id, skill, token, scope } = task?.delegation ?? {};
    const ours = {
      ...(this.options.consent && { skill: this.options.skill ?? provider.firstSkill }),
      ...(skill !== undefined && { task_id: token_id, skill, salt: this.#salt }),
      ...(scope?.actions.length && { delegation: token }),
    };
    const metadata = { ...this.options.metadata, [METADATA_KEY]: ours };
    try {
      return await untilAborted(signal, conversation.run(this.parts, metadata, signal));
    } catch (error) {
      this.#cancellations.push(conversation.cancel());
      throw error;
    }
  }

  /** A JWT that the agent signs could be redeemed elsewhere, so its audience is never taken from a card. */
  #send({ id, org, card }: Provider, url: string, init: RequestInit): Promise<Response> {
    const { audience, consent } = this.options;
    if (!this.#isAtRelease1)
      return this.hirer.agent.call(url, { ...init, org, consent }).catch((error) => {
        throw namingNeeds(error, id, neededToHire(card));
      });
    if (audience !== undefined) return this.hirer.agent.fetch(url, { ...init, audience });
    return this.hirer.fetch(url, init);
  }

  /** If that cannot be known now, the task's own status decides. */
  #isRevoked(id: string): Promise<boolean> {
    return this.hirer.agent.registry.get(id).then(
      ({ status, status_at_home }) => status === 'revoked' || status_at_home === 'revoked',
      () => false,
    );
  }

  /** False if the task was taken away first. A node that is away does not cost the caller its result. */
  async #end(id: string, task: Task | undefined, { state }: AgentResult): Promise<boolean> {
    try {
      if (!this.#isAtRelease1 && state === 'completed') return (await task?.complete()) ?? true;
      await task?.withdraw(state === 'completed' ? 'The work is done.' : 'The agent waits for the caller.');
    } catch (error) {
      this.#notify(id, `${task?.delegation.token_id} stays open until it expires. ${messageOf(error)}`);
    }
    return true;
  }

  #notify(agent_id: string, text: string): void {
    this.#notices.push(text);
    this.#report({ type: 'notice', agent_id, text });
  }

  #report(progress: HireProgress): void {
    if (this.#stopping.signal.aborted) return;
    if (progress.type === 'status') this.#status = progress;
    try {
      this.options.onProgress?.(progress);
    } catch (error) {
      this.stop(error);
    }
  }
}

/** The token endpoint refuses a caller that has no right at all, and cannot know what the token was for. */
function namingNeeds(error: unknown, id: string, needs: string[]): unknown {
  if (!hasCode(error, 'forbidden') || error.extra.error !== 'invalid_scope' || needs.length === 0)
    return error;
  const detail = `${error.message} Hiring ${id} needs ${needs.join(', ')}.`;
  return new RegistryError('forbidden', detail, { ...error.extra, all_missing: needs });
}

function scopeLentIn({ lend }: HireOptions): NewDelegation['scope'] {
  return Array.isArray(lend) ? (lend.length > 0 ? { actions: lend } : undefined) : lend;
}

function fullIdOf(name: string, { agent }: Hirer): string {
  return fullName(parseAgentName(name, agent.id.slice(agent.id.indexOf('@') + 1)));
}
