import type { Request } from 'express';
import type { ApiCaller } from '../api/authorise.js';
import type { Basis } from '../core/access/basis.js';
import type { RouteTerms } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import type { Outgoing } from './replies.js';

/** A request whose caller is known, and within its allowance. */
export interface Incoming {
  request: Request;
  caller: ApiCaller;
  /** What the reply rests on. If that has changed by the end, the endpoint is run again. */
  basis: Basis;
  /** Whose allowance it spends. */
  account: string;
  /** Aborts when the caller goes away. It outlives the request, so leave no listener on it. */
  signal: AbortSignal;
  /** Checks the credential again too: a body can be held back until long after its token has been revoked. */
  readBody(): Promise<unknown>;
  /** Does what `readBody` does, for a body that is not JSON. */
  readText(): Promise<string>;
  /** Tells a caller that asked for it how far a change has got. */
  onProgress(progress?: Progress): void;
}

/** An endpoint returns its reply and cannot send it, so no reply leaves without the last checks. */
export type Endpoint = (exchange: Incoming) => Promise<Outgoing>;

/** Adds a route that is not in the API table. `path` is in Express's syntax. */
export type AddRoute = (method: string, path: string, endpoint: Endpoint, terms?: RouteTerms) => void;
