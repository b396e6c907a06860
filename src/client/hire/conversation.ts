/** One agent's attempt at the work, over A2A. */
import type { Task as A2aTask, GetTaskRequest } from '@a2a-js/sdk';
import type { Client, RequestOptions } from '@a2a-js/sdk/client';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { backoff, type Clock, sleep, withDeadline } from '../../core/time/clock.js';
import { type AgentResult, HireAnswer, isWaiting, stateOf } from './answer.js';
import type { Provider } from './card.js';
import type { Thread } from './continuation.js';
import { replyTo } from './questions.js';
import { checkReply, failureOf, isInterruption, wasNeverSent } from './replies.js';
import type { Sdk } from './sdk.js';
import type { Content, HireOptions, HireProgress, Part } from './types.js';

export interface ConversationOptions extends Pick<HireOptions, 'pauseOn' | 'extensions'> {
  sdk: Sdk;
  clock: Clock;
  /** Makes a request with the caller's credential. */
  send(url: string, init: RequestInit): Promise<Response>;
  report(progress: HireProgress): void;
  /** The agent has stopped answering, as it would if it had been revoked. */
  onInterruption(): void;
  reply(question: Content): Promise<Part[] | undefined>;
  /** Where an earlier call left off. */
  thread: Thread | undefined;
}

export class Conversation {
  readonly #answer: HireAnswer;
  #client: Client | undefined;

  constructor(
    private readonly provider: Provider,
    private readonly setting: ConversationOptions,
  ) {
    this.#answer = new HireAnswer(setting.sdk, provider.id, setting.report, setting.thread);
  }

  /** Resolves once the agent has completed the work, or has paused it in a way that the caller takes. */
  async run(parts: Part[], metadata: object, signal: AbortSignal): Promise<AgentResult> {
    const answer = this.#answer;
    for (let next: Part[] | undefined = parts; next; ) {
      await this.#turn(next, metadata, signal);
      next = answer.state === 'input-required' ? await this.setting.reply(answer.words) : undefined;
      signal.throwIfAborted();
    }
    if (answer.state === 'completed' || this.#isPaused) return answer.result;
    const { id } = this.provider;
    const said = answer.message.text && ` It said ${quote(answer.message.text, 500)}`;
    throw new RegistryError('task_failed', `${id} left the work as ${answer.state}.${said}`, {
      agent_id: id,
      state: answer.state,
    });
  }

  get #isPaused(): boolean {
    return this.setting.pauseOn?.some((state) => state === this.#answer.state) ?? false;
  }

  /** An agent that waits for authorisation gets it by another way, and then goes on with no further message. */
  get #goesOn(): boolean {
    return this.#answer.isRunning || (this.#answer.state === 'auth-required' && !this.#isPaused);
  }

  /** Asks the agent to stop, if it has work of ours. It may be gone, and then there is nothing more to do. */
  async cancel(): Promise<void> {
    const { taskId, isRunning, state } = this.#answer;
    const { sdk, clock } = this.setting;
    if (!taskId || !(isRunning || isWaiting(state))) return;
    await withDeadline(clock, LIMITS.hireGraceMs, undefined, async (signal) =>
      this.#client?.cancelTask(sdk.CancelTaskRequest.fromJSON({ id: taskId }), this.#options(signal)),
    ).catch(() => {});
  }

  /** Sends one message, if there is one, and waits until the agent has done all that it will with it. */
  async #turn(parts: Part[], metadata: object, signal: AbortSignal): Promise<void> {
    const answer = this.#answer;
    answer.beginTurn();
    try {
      if (parts.length === 0 || !(await this.#sendOnce(parts, metadata, signal))) {
        if (!answer.taskId) throw new Error('It ended its reply without a task or a message.');
        await this.#poll(signal);
      }
      await this.#readRest(signal);
    } catch (cause) {
      throw cause instanceof RegistryError || signal.aborted ? cause : failureOf(cause, this.provider);
    }
  }

  /** A message that may have arrived is never sent again, as the work could be done twice. */
  async #sendOnce(parts: Part[], metadata: object, signal: AbortSignal): Promise<boolean> {
    const answer = this.#answer;
    const isReply = answer.taskId !== '';
    const sent = isReply ? replyTo(answer.calls, parts) : parts;
    try {
      return await this.#repeat(() => this.#send(sent, metadata, isReply, signal), wasNeverSent, signal);
    } catch (error) {
      if (!isInterruption(error) || wasNeverSent(error) || signal.aborted) throw error;
      this.setting.onInterruption();
      const hasArrived = !isReply || answer.state !== 'unknown';
      if (answer.taskId && hasArrived) return false;
      // The task may still move to another agent.
      await sleep(this.setting.clock, LIMITS.hireGraceMs, signal);
      throw error;
    }
  }

  /** False if the agent has yet to finish. */
  async #send(parts: Part[], metadata: object, isReply: boolean, signal: AbortSignal): Promise<boolean> {
    const answer = this.#answer;
    const { taskId, contextId } = answer;
    const { streams } = this.provider;
    const request = this.setting.sdk.SendMessageRequest.fromJSON({
      message: {
        messageId: crypto.randomUUID(),
        role: 'ROLE_USER',
        parts,
        taskId,
        contextId,
        metadata,
        extensions: this.setting.extensions,
      },
      // A first message returns at once, to learn the task's ID, which cancelling needs.
      // A reply waits, since returning at once would give the old question again.
      configuration: { returnImmediately: !streams && !isReply },
    });
    const client = await this.#connect();
    if (!streams) {
      const value = await client.sendMessage(request, this.#options(signal));
      answer.apply('messageId' in value ? { $case: 'message', value } : { $case: 'task', value });
      return !this.#goesOn;
    }
    for await (const { payload } of client.sendMessageStream(request, this.#options(signal))) {
      if (!payload) continue;
      // After a reply, the stream may start with the task's earlier state, which still holds the question.
      if (isReply && payload.$case === 'task' && isWaiting(stateOf(payload.value.status))) continue;
      answer.apply(payload);
      if (!this.#goesOn) return true;
    }
    return false;
  }

  /** For an agent that does not stream, and for a stream that broke while the work went on. */
  async #poll(signal: AbortSignal): Promise<void> {
    const request = this.setting.sdk.GetTaskRequest.fromJSON({ id: this.#answer.taskId, historyLength: 0 });
    for (let polls = 0; ; polls += 1) {
      const value = await this.#repeat(() => this.#getTask(request, signal), isInterruption, signal);
      this.#answer.apply({ $case: 'task', value });
      if (!this.#goesOn) return;
      await this.#pause(polls, signal);
    }
  }

  /** The stored task may hold what no event carried: its history, or the artifacts of an earlier call. */
  async #readRest(signal: AbortSignal): Promise<void> {
    const { taskId: id, state, isExplicit } = this.#answer;
    if (!id || state !== 'completed' || (isExplicit && !this.setting.thread?.task)) return;
    const request = this.setting.sdk.GetTaskRequest.fromJSON({ id });
    try {
      const mayWait = (error: unknown): boolean =>
        isInterruption(error) && this.#answer.result.parts.length === 0;
      this.#answer.takeOutput(await this.#repeat(() => this.#getTask(request, signal), mayWait, signal));
    } catch (error) {
      // An agent need not keep a task that has ended. Any other failure matters only if there is no answer yet.
      if (
        error instanceof RegistryError &&
        this.#answer.result.parts.length === 0 &&
        error.code !== 'task_failed'
      )
        throw error;
    }
  }

  async #getTask(request: GetTaskRequest, signal: AbortSignal): Promise<A2aTask> {
    return (await this.#connect()).getTask(request, this.#options(signal));
  }

  /** Rides out a guard's restart. An agent that has begun the work is waited for longer. */
  async #repeat<T>(
    call: () => Promise<T>,
    mayRepeat: (error: unknown) => boolean,
    signal: AbortSignal,
  ): Promise<T> {
    const patienceMs = this.#answer.taskId ? LIMITS.hireOutageMs : LIMITS.hireGraceMs;
    let failingSince: number | undefined;
    for (let tries = 0; ; tries += 1) {
      try {
        return await call();
      } catch (error) {
        const now = this.setting.clock.monotonic();
        failingSince ??= now;
        if (!mayRepeat(error) || now - failingSince >= patienceMs) throw error;
        this.setting.onInterruption();
      }
      await this.#pause(tries, signal);
    }
  }

  async #pause(tries: number, signal: AbortSignal): Promise<void> {
    await sleep(
      this.setting.clock,
      backoff(tries, LIMITS.hirePollMs / 16, LIMITS.hirePollMs, Math.random),
      signal,
    );
    signal.throwIfAborted();
  }

  #options(signal: AbortSignal): RequestOptions {
    const { sdk, extensions = [] } = this.setting;
    if (extensions.length === 0) return { signal };
    return { signal, serviceParameters: sdk.ServiceParameters.create(sdk.withA2AExtensions(...extensions)) };
  }

  async #connect(): Promise<Client> {
    const { sdk, send } = this.setting;
    const fetchImpl: typeof fetch = async (url, init = {}) =>
      checkReply(await send(String(url), init), this.provider.id);
    const options = { fetchImpl, legacyCompat: { enabled: true } };
    this.#client ??= await new sdk.ClientFactory({
      transports: [new sdk.JsonRpcTransportFactory(options), new sdk.RestTransportFactory(options)],
    }).createFromAgentCard(sdk.AgentCard.fromJSON(this.provider.card));
    return this.#client;
  }
}
