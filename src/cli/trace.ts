import type { TraceHeaders } from '../core/trace.js';

/** The trace that the calling process hands down, in the variables that OpenTelemetry names for it. */
export function inheritedTrace(): TraceHeaders {
  return { traceparent: process.env.TRACEPARENT, tracestate: process.env.TRACESTATE };
}
