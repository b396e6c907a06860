/** Puts a result together from the events of an A2A task. */
import type * as a2a from '@a2a-js/sdk';
import type { Sdk } from './sdk.js';
import type { Artifact, Content, HireProgress, Part } from './types.js';

export type StreamEvent = NonNullable<a2a.StreamResponse['payload']>;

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

export class HireAnswer {
  /** Empty until the agent has named them. */
  taskId = '';
  contextId = '';
  state: TaskStateName = 'unknown';
  /** What came with the latest status. */
  message: Content = contentOf([]);
  readonly #artifacts = new Map<string, { name: string; parts: Part[] }>();

  constructor(
    private readonly sdk: Sdk,
    private readonly agent_id: string,
    private readonly report: (progress: HireProgress) => void,
  ) {}

  get isRunning(): boolean {
    return this.state === 'unknown' || this.state === 'submitted' || this.state === 'working';
  }

  get isWaiting(): boolean {
    return this.state === 'input-required' || this.state === 'auth-required';
  }

  get result(): Content & { artifacts: Artifact[] } {
    const artifacts = [...this.#artifacts].map(([artifact_id, { name, parts }]) => ({
      artifact_id,
      name,
      ...contentOf(parts),
    }));
    if (artifacts.length === 0) return { ...this.message, artifacts };
    const texts = artifacts.map(({ text }) => text).filter((text) => text !== '');
    return { text: texts.join('\n'), parts: artifacts.flatMap(({ parts }) => parts), artifacts };
  }

  apply({ $case, value }: StreamEvent): void {
    if ($case === 'message') {
      // In place of a task, a message is the whole answer.
      this.#setStatus(this.taskId ? this.state : 'completed', value);
      return;
    }
    this.taskId ||= $case === 'task' ? value.id : value.taskId;
    this.contextId ||= value.contextId;
    if ($case === 'artifactUpdate') {
      if (value.artifact) this.#setArtifact(value.artifact, value.append);
      return;
    }
    if ($case === 'task') for (const artifact of value.artifacts) this.#setArtifact(artifact, false);
    this.#setStatus(STATES[Number(value.status?.state)] ?? 'unknown', value.status?.message);
  }

  /** Polling sees the same again and again, so only a change is reported. */
  #setStatus(state: TaskStateName, message: a2a.Message | undefined): void {
    const content = contentOf(this.#partsOf(message));
    if (state === this.state && isSame(content.parts, this.message.parts)) return;
    [this.state, this.message] = [state, content];
    this.report({ type: 'status', agent_id: this.agent_id, state, ...content });
  }

  #setArtifact(artifact: a2a.Artifact, append: boolean): void {
    const { artifactId: artifact_id, name } = artifact;
    const [known, parts] = [this.#artifacts.get(artifact_id), this.#partsOf(artifact)];
    if (known && append) for (const part of parts) known.parts.push(part);
    else if (known && isSame(known.parts, parts)) return;
    else this.#artifacts.set(artifact_id, { name, parts: [...parts] });
    this.report({ type: 'output', agent_id: this.agent_id, artifact_id, append, ...contentOf(parts) });
  }

  #partsOf(holder: { parts: a2a.Part[] } | undefined): Part[] {
    return holder?.parts.map((part) => this.sdk.Part.toJSON(part) as Part) ?? [];
  }
}

/** A stream may break a text anywhere, so nothing is put between its parts. */
function contentOf(parts: Part[]): Content {
  return { text: parts.map(({ text }) => text ?? '').join(''), parts };
}

function isSame(a: Part[], b: Part[]): boolean {
  return a.length === b.length && JSON.stringify(a) === JSON.stringify(b);
}
