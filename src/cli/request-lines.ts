import { hostname } from 'node:os';
import type { RequestFields } from '../core/ports/logger.js';

/** Gives the line that pino would, at a fifth of the cost. Only the path and the caller can hold any character. */
export function requestLines(now: () => number = Date.now): (fields: RequestFields) => string {
  const origin = `,"pid":${process.pid},"hostname":${JSON.stringify(hostname())},"request_id":"`;
  return ({ request_id, trace_id, method, path, status, ms, caller }) =>
    `{"level":30,"time":${now()}${origin}${request_id}${trace_id ? `","trace_id":"${trace_id}` : ''}` +
    `","method":"${method}","path":${quoted(path)},"status":${status},"ms":${ms}` +
    `${caller === undefined ? '' : `,"caller":${quoted(caller)}`},"msg":"request"}\n`;
}

function quoted(text: string): string {
  return /^[\w ./:@-]*$/.test(text) ? `"${text}"` : JSON.stringify(text);
}
