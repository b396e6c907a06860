/** The forms in which a reply is written. */
import { randomUUID } from 'node:crypto';
import type { Response } from 'express';
import type { Stream } from '../core/api/operations.js';
import type { Event, Progress } from '../core/api/replies.js';
import { JsonText } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { type Clock, Notifier } from '../core/time/clock.js';
import type { ProblemDocument } from './problem.js';

export const NDJSON = 'application/x-ndjson';

/** A proxy's ID is kept, so that its log and ours can be joined, unless it could pass for something else. */
export function requestIdOf(response: Response & { requestId?: string }): string {
  const given = response.req.headers['x-request-id'];
  response.requestId ??= typeof given === 'string' && /^[\w.-]{1,64}$/.test(given) ? given : randomUUID();
  return response.requestId;
}

/** Every reply starts here. No cache may keep one: it would outlive a revocation. */
function writeHead(response: Response, status: number, type: string, ...more: string[]): void {
  // biome-ignore format: one header a line
  response.writeHead(status, [
    'x-request-id', requestIdOf(response),
    'cache-control', 'no-store',
    'x-content-type-options', 'nosniff',
    'content-type', type,
    ...more,
  ]);
}

/** A reply that is ready, and not yet sent. */
export type Outgoing = (response: Response) => void | Promise<void>;

function sendText(response: Response, status: number, type: string, text: string, ...more: string[]): void {
  writeHead(response, status, type, 'content-length', `${Buffer.byteLength(text)}`, ...more);
  response.end(text);
}

export function textReply(status: number, type: string, text: string): Outgoing {
  return (response) => sendText(response, status, type, text);
}

export const emptyReply: Outgoing = (response) =>
  void response.writeHead(204, { 'x-request-id': requestIdOf(response) }).end();

/** After progress, the status has been sent, and the result is the last line. `headers` are names and values in turn. */
export function jsonReply(status: number, value: unknown, ...headers: string[]): Outgoing {
  const text = value instanceof JsonText ? value.text : JSON.stringify(value);
  return (response) =>
    response.headersSent
      ? void response.end(`{"result":${text}}\n`)
      : sendText(response, status, 'application/json', text, ...headers);
}

export function withHeaders(headers: Record<string, string>, reply: Outgoing): Outgoing {
  return (response) => reply(response.setHeaders(new Map(Object.entries(headers))));
}

export function sendProgress(response: Response, progress: Progress | undefined, clock: Clock): void {
  if (!response.req.get('accept')?.includes(NDJSON)) return;
  if (!response.headersSent) startStream(response, NDJSON, '\n', clock);
  response.write(`${progress ? JSON.stringify(progress) : ''}\n`);
}

export function sendProblem(response: Response, problem: ProblemDocument): void {
  if (problem.status === 401) response.setHeader('www-authenticate', 'Bearer');
  if (typeof problem.retry_after === 'number') response.setHeader('retry-after', problem.retry_after);
  sendText(response, problem.status, 'application/problem+json', JSON.stringify(problem));
}

/** Starts a reply that is written bit by bit, and sends `filler` now and then so that proxies keep it open. */
function startStream(response: Response, type: string, filler: string, clock: Clock): void {
  // Without this, a drain that begins meanwhile would wait for the connection after the stream had ended.
  response.shouldKeepAlive = false;
  writeHead(response, 200, type, 'x-accel-buffering', 'no');
  const keepAlive = (): void => {
    if (response.writableEnded || response.destroyed) return;
    if (!response.writableNeedDrain) response.write(filler);
    cancel = clock.after(LIMITS.keepAliveMs, keepAlive);
  };
  let cancel = clock.after(LIMITS.keepAliveMs, keepAlive);
  response.once('close', () => cancel());
}

export async function sendEvents(
  response: Response,
  events: Stream<Event>,
  clock: Clock,
  signal: AbortSignal,
): Promise<void> {
  startStream(response, 'text/event-stream', ':\n\n', clock);
  // This ID has no event. With it, a reader that is cut off before the first one still resumes from the right place.
  response.write(`id: ${events.after}\n\n`);
  const drained = new Notifier();
  response.on('drain', () => drained.notify());
  for await (const event of events) {
    if (response.write(`id: ${event.seq}\ndata: ${JSON.stringify(event)}\n\n`)) continue;
    await drained.wait(clock, LIMITS.requestMs, signal);
    // A reader that has stalled is dropped. It loses nothing, since it can resume.
    if (response.writableNeedDrain) return void response.destroy();
  }
  response.end();
}
