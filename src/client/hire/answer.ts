/** Puts a result together from the events of an A2A task, wherever in them the agent put it. */
import type * as a2a from '@a2a-js/sdk';
import { continuationOf, type Thread } from './continuation.js';
import { callsIn, isWorkingNote, wordingOf } from './questions.js';
import type { Sdk } from './sdk.js';
import type { Content, HireProgress, HireResult, Part } from './types.js';

export type StreamEvent = NonNullable<a2a.StreamResponse['payload']>;
export type AgentResult = Pick<
  HireResult,
  'state' | 'text' | 'parts' | 'artifacts' | 'message' | 'continuation'
>;

/** By their numbers in A2A. */
const STATES = [
  'unknown',
  'submitted',
  'working',
  'completed',
  'failed',
  'canceled',
  'input-required',
  'rejected',
  'auth-required',
] as const;
type TaskStateName = (typeof STATES)[number];

export function stateOf(status: a2a.TaskStatus | undefined): TaskStateName {
  return STATES[Number(status?.state)] ?? 'unknown';
}

export function isWaiting(state: string): state is 'input-required' | 'auth-required' {
  return state === 'input-required' || state === 'auth-required';
}

export class HireAnswer {
  /** Empty until the agent has named them. */
  taskId: string;
  contextId: string;
  state: TaskStateName = 'unknown';
  /** What came with the latest status. */
  message: Content = contentOf([]);
  #calls: Thread['calls'];
  /** The last that the agent said in this turn, questions aside. */
  #lastWords: Part[] = [];
  readonly #artifacts = new Map<string, { name: string; parts: Part[] }>();

  constructor(
    private readonly sdk: Sdk,
    private readonly agent_id: string,
    private readonly report: (progress: HireProgress) => void,
    thread?: Thread,
  ) {
    this.taskId = thread?.task ?? '';
    this.contextId = thread?.context ?? '';
    this.#calls = thread?.calls ?? [];
  }

  get isRunning(): boolean {
    return this.state === 'unknown' || this.state === 'submitted' || this.state === 'working';
  }

  get calls(): Thread['calls'] {
    return this.#calls;
  }

  /** Whether the answer is in an artifact or in the final status, so that there is no need to look further. */
  get isExplicit(): boolean {
    return (
      hasContent(this.message.parts) || [...this.#artifacts.values()].some(({ parts }) => hasContent(parts))
    );
  }

  /** What came with the latest status, or if that was bare, what the agent said last. */
  get words(): Content {
    return hasContent(this.message.parts) ? this.message : contentOf(this.#lastWords);
  }

  get continuation(): string {
    const { agent_id, contextId: context, calls } = this;
    const isOpen = isWaiting(this.state);
    return continuationOf({ agent_id, task: isOpen ? this.taskId : '', context, calls: isOpen ? calls : [] });
  }

  get result(): AgentResult {
    const artifacts = [...this.#artifacts].map(([artifact_id, { name, parts }]) => ({
      artifact_id,
      name,
      ...contentOf(parts),
    }));
    const state = isWaiting(this.state) ? this.state : 'completed';
    const { words: message } = this;
    const rest = { state, artifacts, message, continuation: this.continuation } as const;
    const parts = artifacts.flatMap(({ parts }) => parts);
    if (state !== 'completed' || !hasContent(parts)) return { ...message, ...rest };
    const texts = artifacts.map(({ text }) => text).filter((text) => text !== '');
    return { text: texts.join('\n'), parts, ...rest };
  }

  /** What was said before the caller's new message is no answer to it. */
  beginTurn(): void {
    [this.state, this.message, this.#lastWords] = ['unknown', contentOf([]), []];
  }

  apply({ $case, value }: StreamEvent): void {
    this.contextId ||= value.contextId;
    if ($case === 'message') {
      // In place of a task, a message is the whole answer.
      this.#setStatus(this.state === 'unknown' ? 'completed' : this.state, value);
      return;
    }
    this.taskId ||= $case === 'task' ? value.id : value.taskId;
    if ($case === 'artifactUpdate') {
      if (value.artifact) this.#setArtifact(value.artifact, value.append);
      return;
    }
    if ($case === 'task') this.takeOutput(value);
    this.#setStatus(stateOf(value.status), value.status?.message);
  }

  /** Takes a task's artifacts and history, and leaves its status aside. */
  takeOutput({ artifacts, history }: a2a.Task): void {
    for (const artifact of artifacts) this.#setArtifact(artifact, false);
    // The task's order is the true one: an artifact of an earlier call is heard of last.
    for (const { artifactId } of artifacts) {
      const known = this.#artifacts.get(artifactId);
      if (known && this.#artifacts.delete(artifactId)) this.#artifacts.set(artifactId, known);
    }
    const turn = history.slice(history.findLastIndex((message) => this.#isCallers(message)) + 1);
    for (const message of turn) this.#hear(this.#partsOf(message));
  }

  /** Polling sees the same again and again, so only a change is reported. */
  #setStatus(state: TaskStateName, message: a2a.Message | undefined): void {
    const parts = message && !this.#isCallers(message) ? this.#partsOf(message) : [];
    if (state === this.state && isSame(parts, this.message.parts)) return;
    if (isWaiting(state)) this.#calls = callsIn(parts);
    else this.#hear(parts);
    [this.state, this.message] = [state, isWaiting(state) ? wordingOf(parts) : contentOf(parts)];
    this.report({ type: 'status', agent_id: this.agent_id, state, ...this.message });
  }

  #hear(parts: Part[]): void {
    const words = parts.filter((part) => !isWorkingNote(part));
    if (hasContent(words)) this.#lastWords = words;
  }

  #setArtifact(artifact: a2a.Artifact, append: boolean): void {
    const { artifactId: artifact_id } = artifact;
    const [known, parts] = [this.#artifacts.get(artifact_id), this.#partsOf(artifact)];
    const name = artifact.name || (known?.name ?? '');
    if (known) known.name = name;
    if (known && append) for (const part of parts) known.parts.push(part);
    else if (known && isSame(known.parts, parts)) return;
    else this.#artifacts.set(artifact_id, { name, parts: [...parts] });
    this.report({ type: 'output', agent_id: this.agent_id, artifact_id, append, ...contentOf(parts) });
  }

  #isCallers({ role }: a2a.Message): boolean {
    return role === this.sdk.Role.ROLE_USER;
  }

  #partsOf(holder: { parts: a2a.Part[] }): Part[] {
    return holder.parts.map((part) => this.sdk.Part.toJSON(part) as Part);
  }
}

/** A stream may break a text anywhere, so nothing is put between its parts. */
function contentOf(parts: Part[]): Content {
  return { text: parts.map(({ text }) => text ?? '').join(''), parts };
}

export function hasContent(parts: Part[]): boolean {
  return parts.some(({ text, data, url, raw }) => text || data !== undefined || url || raw !== undefined);
}

function isSame(a: Part[], b: Part[]): boolean {
  return a.length === b.length && JSON.stringify(a) === JSON.stringify(b);
}
