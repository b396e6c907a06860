import type { Request, Response } from 'express';
import type { Caller } from './access.js';

/** A request whose caller is known, and within its allowance. */
export interface Exchange {
  request: Request;
  response: Response;
  caller: Caller;
  /** Whose allowance it spends. */
  account: string;
  /** Aborts when the caller goes away. It outlives the request, so leave no listener on it. */
  signal: AbortSignal;
  readBody(): Promise<unknown>;
}

export type Endpoint = (exchange: Exchange) => Promise<void>;

/** Adds a route that is not in the API table. `path` is in Express's syntax. */
export type AddRoute = (method: string, path: string, endpoint: Endpoint) => void;
