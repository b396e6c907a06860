/** One agent's attempt at the work, over A2A. */
import type { Client } from '@a2a-js/sdk/client';
import { messageOf, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { backoff, type Clock, sleep, withDeadline } from '../../core/time/clock.js';
import { HireAnswer, type StreamEvent } from './answer.js';
import type { Provider } from './card.js';
import { METADATA_KEY } from './message.js';
import { checkReply, isInterruption } from './replies.js';
import type { Sdk } from './sdk.js';
import type { Content, HireProgress, Part } from './types.js';

export interface ConversationOptions {
  sdk: Sdk;
  clock: Clock;
  /** Makes a request with the caller's credential. */
  send(url: string, init: RequestInit): Promise<Response>;
  report(progress: HireProgress): void;
  /** The agent has stopped answering, as it would if it had been revoked. */
  onInterruption(): void;
  reply?(question: Content): Promise<Part[]>;
}

export class Conversation {
  readonly #answer: HireAnswer;
  #client: Client | undefined;

  constructor(
    private readonly provider: Provider,
    private readonly setting: ConversationOptions,
  ) {
    this.#answer = new HireAnswer(setting.sdk, provider.id, setting.report);
  }

  /** Resolves once the agent has completed the work. */
  async run(parts: Part[], metadata: object, signal: AbortSignal): Promise<HireAnswer['result']> {
    const answer = this.#answer;
    await this.#turn(parts, metadata, signal);
    while (answer.state === 'input-required' && this.setting.reply) {
      const reply = await this.setting.reply(answer.message);
      signal.throwIfAborted();
      await this.#turn(reply, metadata, signal);
    }
    if (answer.state === 'completed') return answer.result;
    const { id } = this.provider;
    const said = answer.message.text && ` It said ${quote(answer.message.text, 500)}`;
    throw new RegistryError('task_failed', `${id} left the work as ${answer.state}.${said}`, {
      agent_id: id,
      state: answer.state,
    });
  }

  /** Asks the agent to stop, if it has work of ours. It may be gone, and then there is nothing more to do. */
  async cancel(): Promise<void> {
    const { taskId, isRunning, isWaiting } = this.#answer;
    const { sdk, clock } = this.setting;
    if (!taskId || !(isRunning || isWaiting)) return;
    await withDeadline(clock, LIMITS.hireGraceMs, undefined, async (signal) =>
      this.#client?.cancelTask(sdk.CancelTaskRequest.fromJSON({ id: taskId }), { signal }),
    ).catch(() => {});
  }

  /** Sends one message, and waits until the agent has done all that it will with it. */
  async #turn(parts: Part[], metadata: object, signal: AbortSignal): Promise<void> {
    const answer = this.#answer;
    const isReply = answer.taskId !== '';
    try {
      try {
        if (await this.#send(parts, metadata, isReply, signal)) return;
      } catch (error) {
        if (!isInterruption(error) || signal.aborted) throw error;
        this.setting.onInterruption();
        // The message is not sent again, as the work could be done twice. The task may still move to another agent.
        if (!answer.taskId || !answer.isRunning) {
          await sleep(this.setting.clock, LIMITS.hireGraceMs, signal);
          throw error;
        }
      }
      if (!answer.taskId) throw new Error('It ended its reply without a task or a message.');
      await this.#poll(signal);
    } catch (cause) {
      if (cause instanceof RegistryError || signal.aborted) throw cause;
      const { id } = this.provider;
      const detail = `The call to ${id} failed: ${quote(messageOf(cause), 500)}`;
      throw new RegistryError('task_failed', detail, { agent_id: id }, { cause });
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
        metadata: { [METADATA_KEY]: metadata },
      },
      // A first message returns at once, to learn the task's ID, which cancelling needs.
      // A reply waits, since returning at once would give the old question again.
      configuration: { returnImmediately: !streams && !isReply },
    });
    const client = await this.#connect();
    if (!streams) {
      const value = await client.sendMessage(request, { signal });
      answer.apply('messageId' in value ? { $case: 'message', value } : { $case: 'task', value });
      return !answer.isRunning;
    }
    for await (const { payload } of client.sendMessageStream(request, { signal })) {
      if (!payload || (isReply && isOldQuestion(payload, answer))) continue;
      answer.apply(payload);
      if (!answer.isRunning && payload.$case !== 'artifactUpdate') return true;
    }
    return false;
  }

  /** For an agent that does not stream, and for a stream that broke while the work went on. */
  async #poll(signal: AbortSignal): Promise<void> {
    const { sdk, clock } = this.setting;
    const request = sdk.GetTaskRequest.fromJSON({ id: this.#answer.taskId, historyLength: 0 });
    let failingSince: number | undefined;
    for (let polls = 0; ; polls += 1) {
      try {
        const value = await (await this.#connect()).getTask(request, { signal });
        this.#answer.apply({ $case: 'task', value });
        if (!this.#answer.isRunning) return;
        failingSince = undefined;
      } catch (error) {
        failingSince ??= clock.monotonic();
        if (!isInterruption(error) || clock.monotonic() - failingSince >= LIMITS.hireGraceMs) throw error;
        this.setting.onInterruption();
      }
      await sleep(clock, backoff(polls, LIMITS.hirePollMs / 16, LIMITS.hirePollMs, Math.random), signal);
      signal.throwIfAborted();
    }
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

/** After a reply, the stream may start with the task's earlier state, which still holds the question. */
function isOldQuestion({ $case }: StreamEvent, answer: HireAnswer): boolean {
  return $case === 'task' && answer.isWaiting;
}
