/** What `agent.hire` takes and gives. None of it names a type of the A2A SDK, which is optional. */

import type { TraceHeaders } from '../../core/trace.js';
import type { NewDelegation } from '../delegations.js';
import type { ConsentRef } from '../shown-consent.js';

/** A part of a message or a result, in the JSON of A2A 1.0. It has one of `text`, `data`, `url` and `raw` (base64). */
export interface Part {
  text?: string;
  data?: unknown;
  url?: string;
  raw?: string;
  filename?: string;
  mediaType?: string;
  metadata?: Record<string, unknown>;
}

export interface Content {
  /** The text parts, joined. It is the other agent's, so escape it before showing it. */
  text: string;
  parts: Part[];
}

export interface Artifact extends Content {
  artifact_id: string;
  name: string;
}

/** After `moved`, the work starts again: drop the output so far. */
export type HireProgress = { agent_id: string } & (
  | { type: 'started'; task_id: string | null; trace_id: string }
  | ({ type: 'status'; state: string } & Content)
  | ({ type: 'output'; artifact_id: string; append: boolean } & Content)
  | { type: 'moved'; from: string; task_id: string }
  | { type: 'notice'; text: string }
);

export interface HireOptions {
  /** What the agent is asked to do. By default, the first skill on its card. */
  skill?: string;
  /** This agent's capabilities, or a whole scope, that the hired agent may use until the work ends. */
  lend?: string[] | NonNullable<NewDelegation['scope']>;
  /** A person's consent to this agent, or its token. The work then has her rights alone, and no task: it lends nothing, and never moves. */
  consent?: ConsentRef;
  /** For all of it, moves included. 10 minutes by default. */
  timeoutMs?: number;
  signal?: AbortSignal;
  /** False for work that is not safe to start again at another agent. */
  reassign?: boolean;
  /** Only for a partner on release 1, which issues no access tokens: the name that its service goes by. */
  audience?: string;
  /** The W3C trace that all its calls belong to. By default the agent's, or else a new one. */
  trace?: TraceHeaders;
  /** If it throws, the work is cancelled. */
  onProgress?(progress: HireProgress): void;
  /** Answers an agent that needs more input. A question that gets no answer fails the work, unless `pauseOn` has it. */
  onQuestion?(question: Content): HireReply | Promise<HireReply>;
  /** In these states `hire` resolves with the agent's question, and leaves its task open for a later call. */
  pauseOn?: ('input-required' | 'auth-required')[];
  /**
   * From an earlier result of the same agent. The message answers its question, or follows up on its completed work.
   * After a pause, an empty message just waits for the task.
   */
  continuation?: string;
  /** The URIs of the A2A extensions that the caller supports. */
  extensions?: string[];
  /** Further members of each message's `metadata`, as an extension may ask for. */
  metadata?: Record<string, unknown>;
}

type HireReply = string | Part[] | undefined;

/** Its content is that of the artifacts, or with none, `message`. After a pause it is the question. */
export interface HireResult extends Content {
  /** Always `completed`, unless `pauseOn` was given. */
  state: 'completed' | 'input-required' | 'auth-required';
  /** The agent's last message. */
  message: Content;
  /** Lets a later call go on with this conversation. */
  continuation: string;
  /** The full ID of the agent that gave the result. */
  agent_id: string;
  artifacts: Artifact[];
  /** The delegation that carried the task at the end. Null under a consent, and at a partner on release 1. */
  task_id: string | null;
  /** What the nodes' and the guard's log lines about this work carry. */
  trace_id: string;
  /** With the message, it gives the digest in the log. */
  salt: string;
  /** The agents that were revoked on the way, in order. */
  moved_from: string[];
  notices: string[];
}
