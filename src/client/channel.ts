import type { OperationId } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import type { Trace } from '../core/trace.js';

export interface ChannelCall {
  operation: OperationId;
  /** The `{id}` of the route. */
  id?: string;
  query?: object;
  body?: object;
  /** Whether the body's signatures are meant to be the request's whole authority. */
  signed?: boolean;
  /** Makes a JWT to read with, if the node asks for one and there is no token. */
  credential?: () => Promise<string>;
  idempotencyKey?: string;
  onProgress?: (progress: Progress) => void;
  signal?: AbortSignal;
  trace?: Trace;
}

/** How calls reach a registry: over HTTP, or within the process. */
export type Channel = (call: ChannelCall) => Promise<unknown>;
