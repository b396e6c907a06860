/** What the guard needs to know of a protocol. The proxy does the rest: credentials, streaming and cutting. */

import type { IncomingHttpHeaders } from 'node:http';
import type { Standing, Want } from '../core/access/decision.js';
import type { IdentityHeaders } from '../core/access/identity-headers.js';
import type { HeldCall } from '../core/call-approvals/schemas.js';
import type { RegistryError } from '../core/errors.js';

export interface RequestHead {
  method: string;
  /** Decoded. No server could take it to climb to another. */
  path: string;
  /** Whether all servers read the path alike. */
  isPlain: boolean;
  /** The path and the query, as they were sent. */
  target: string;
  /** As it was sent, without the `?`. */
  query: string;
  /** No header that matters is repeated, and none of the caller's credentials is among them. A plan may edit them. */
  headers: IncomingHttpHeaders;
}

export interface GuardedRequest extends RequestHead {
  /** The full ID of the agent, whose credential has been checked. */
  /** Tells this caller from any other, also from the same agent or app for another person. */
  callerId: string;
  /** Who it is, for a request that the guard sends in its name. */
  identity: IdentityHeaders;
  /** The whole body, if the protocol asked for it. It is what the upstream will get, unless the plan has another. */
  body: Buffer | undefined;
  tasks: CallerTasks;
}

/** Whether each of these would be allowed now. It serves to cut a reply down, and lets nothing through. */
export type Allows = (wants: readonly Want[]) => boolean[];

/** A request of the guard's own, in the caller's name. */
export type AskAsCaller = (request: UpstreamRequest) => Promise<{ status: number; text: string }>;

/** A request that can wait for a person's approval. */
export interface Holdable {
  /** What the approver sees. */
  shown: Pick<HeldCall, 'tool' | 'arguments' | 'other_params'>;
  /** The message that keeps the caller waiting, if it asked for any. Sending one begins the reply as a stream. */
  progress?(count: number, text: string): string;
  /** The last message of that stream, for a refusal or a failure. */
  answer(error: RegistryError): string | undefined;
  /** The same, for a reply of the upstream's that is no stream. */
  eventOf(status: number, body: string): string | undefined;
  /** Calls `cancel` if another request of the caller's gives this one up. Returns what ends that. */
  onCancel(cancel: () => void): () => void;
}

/** What to do with one request. */
export interface Plan {
  /** Fetches what `wants` needs to know from the upstream. */
  prepare?(standing: Standing, ask: AskAsCaller): Promise<void> | undefined;
  /** One for each call that the request holds. It is asked again when rights or rules change, and may throw a refusal. */
  wants(): Want[];
  /** Needed if a want `canBeHeld`. It throws a refusal if this request cannot be, after all. */
  holdable?(): Holdable;
  /** Replaces the request's path and query. */
  target?: string;
  /** Replaces the request's body. */
  body?: Buffer;
  /** Called as the call is let through. */
  onStart?(): void;
  /** Sees the reply's head before the caller does, and may edit its headers. */
  onReply?(status: number, headers: IncomingHttpHeaders): void;
  /**
   * Gets the text of a JSON reply, or the data of each event of a stream, before the caller does. It returns
   * what to send in its place, or undefined to leave it. With this, replies are bounded and never compressed.
   * If it throws, the caller gets nothing more.
   */
  onMessage?(text: string, allows: Allows): string | undefined;
  /** Sees each piece of the reply's body as it passes. */
  onData?(chunk: Buffer): void;
  /** For the record: a code, if the reply said that the call at `index` in the request failed. */
  errorOf?(index: number): string | undefined;
  /** Called when the call is cut for want of a right. What it returns is sent to the upstream, to stop work that outlives a connection. */
  onCut?(): UpstreamRequest[];
}

export interface UpstreamRequest {
  method: string;
  /** With its query. */
  path: string;
  headers: Record<string, string>;
  body?: string;
  /** Whether it cancels work, or looks for work to cancel. Such requests have a queue of their own. */
  stopsWork?: boolean;
}

/** It outlives its call, so it must not keep that call's body alive, not even through a closure. */
export interface RunningTask {
  /** What the caller must go on holding. The first that is given for a task stays. */
  wants(): readonly Want[];
  cancellation: UpstreamRequest;
}

/** One caller's tasks at one service, by the upstream's IDs. */
export interface CallerTasks {
  /** Call it only while a call that was let through is open. */
  note(id: string, task: RunningTask): void;
  forget(id: string): void;
  has(id: string): boolean;
}

export interface Protocol {
  /** For the metadata and the challenges. */
  scopes(): string[];
  /** If `head`'s path is a document that anyone may GET, such as an agent's card, what reads it. */
  publicDocument?(head: RequestHead): (() => Promise<object>) | undefined;
  /** Whether it can judge this request, though its path is not plain. Otherwise that is refused. */
  takesOddPath?(head: RequestHead): boolean;
  /** Whether the body must be read, and judged whole, before anything goes upstream. */
  readsBody(head: RequestHead): boolean;
  /** Awaited before each `plan`, to fetch what that needs. Throws a `RegistryError` to refuse the request. */
  prepare?(): Promise<void>;
  /** Throws a `RegistryError` to refuse the request. */
  plan(request: GuardedRequest): Plan | Promise<Plan>;
  /** Gives a refusal as the protocol's own reply to `body`, if it has one. `index` counts the calls in the body. */
  answerRefusal?(body: Buffer, refusalAt: (index: number) => RegistryError): string | undefined;
  /** For the record of a request that is refused before it has a plan. It may throw, or give none. */
  wantsIn?(body: Buffer): Want[];
  /** What a caller must hold to be connected at all. */
  anyRight?(): Want;
  /** Whether a request may become a WebSocket. */
  upgrades?: true;
  /** Whether a body that it does not read may go upstream. Otherwise a request that has one is refused. */
  streamsBodies?: true;
}
