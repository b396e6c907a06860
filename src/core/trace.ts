/** W3C Trace Context, by which one call is followed through every program that it reaches. */
import { hex } from '@scure/base';
import { LIMITS } from './limits.js';

/** The two headers, as they are sent. */
export type Trace = { traceparent: string; tracestate?: string };

/** Anything that may hold them, such as a request's headers. */
export interface TraceHeaders {
  traceparent?: unknown;
  tracestate?: unknown;
}

/** A later version may add fields. A comma means that the header came twice. */
const PARENT = /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/;
const MEMBER = /^[a-z\d][a-z\d_*/@-]{0,255}=[\x20-\x2b\x2d-\x3c\x3e-\x7e]{1,256}$/;
const MOST_MEMBERS = 32;
const LONG_MEMBER = 128;
/** "Sampled" and "random". The standard has the others set to zero. */
const KNOWN_FLAGS = 0b11;

/** Undefined if there is no valid `traceparent`. An invalid `tracestate` is dropped alone. */
export function readTrace(headers: TraceHeaders | Record<string, unknown> | undefined): Trace | undefined {
  if (typeof headers?.traceparent !== 'string') return undefined;
  const [, version, id, parent, flags, more] = PARENT.exec(headers.traceparent) ?? [];
  if (flags === undefined || (version === '00' && more !== undefined)) return undefined;
  const traceparent = `00-${id}-${parent}-0${Number.parseInt(flags, 16) & KNOWN_FLAGS}`;
  const tracestate = typeof headers.tracestate === 'string' && readState(headers.tracestate);
  return tracestate ? { traceparent, tracestate } : { traceparent };
}

function readState(text: string): string {
  const members = text.split(',').flatMap((member) => member.trim() || []);
  if (members.length > MOST_MEMBERS || !members.every((member) => MEMBER.test(member))) return '';
  while (members.join().length > LIMITS.traceStateLength) {
    // The last long one goes first, and with none, the last.
    members.splice(
      members.findLastIndex(({ length }) => length > LONG_MEMBER),
      1,
    );
  }
  return members.join();
}

/** It is marked as not sampled, since no span is recorded here. */
export function newTrace(): Trace {
  return { traceparent: `00-${randomHex(16)}-${randomHex(8)}-00` };
}

/** For a request that a traced one causes: the same trace, under a new parent ID. */
export function childOf(trace: Trace | undefined): Trace | undefined {
  return (
    trace && {
      ...trace,
      traceparent: `00-${traceIdOf(trace)}-${randomHex(8)}-${trace.traceparent.slice(-2)}`,
    }
  );
}

export function traceIdOf(trace: Trace): string;
export function traceIdOf(trace: Trace | undefined): string | undefined;
export function traceIdOf(trace: Trace | undefined): string | undefined {
  return trace?.traceparent.slice(3, 35);
}

function randomHex(bytes: number): string {
  return hex.encode(crypto.getRandomValues(new Uint8Array(bytes)));
}
