/** What comes back over HTTP from a hired agent, or from the guard in front of it. */
import { z } from 'zod';
import { Capability } from '../../core/api/fields.js';
import { a2aErrorIn, a2aErrorNamed } from '../../core/card/a2a-errors.js';
import type { AgentCard } from '../../core/card/schema.js';
import { isObject } from '../../core/encoding/json.js';
import { type ErrorCode, hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';

/** By status, and never by the code in the body: the other side must not choose how this client reacts. */
const REFUSALS: Record<number, ErrorCode> = {
  401: 'invalid_token',
  403: 'forbidden',
  429: 'rate_limited',
  502: 'unavailable',
  503: 'unavailable',
  504: 'unavailable',
};

/** Whether the agent may be back in a moment, or have been revoked. */
export function isInterruption(error: unknown): boolean {
  return hasCode(error, 'unreachable', 'unavailable', 'rate_limited');
}

/** Only a refused connection shows that. A 502 or a 503 may come after the agent has had the request. */
export function wasNeverSent(error: unknown): boolean {
  if (!isInterruption(error)) return false;
  for (let cause = error; cause instanceof Error; cause = cause.cause)
    if ('code' in cause && cause.code === 'ECONNREFUSED') return true;
  return false;
}

/** Throws a refusal, which the SDK would report only as text. Any other reply is passed on, with a bound on its size. */
export async function checkReply(response: Response, agentId: string): Promise<Response> {
  const isProblem = /^application\/problem\+json/.test(response.headers.get('content-type') ?? '');
  const code = REFUSALS[response.status] ?? (isProblem && !response.ok ? 'task_failed' : undefined);
  if (code === undefined) return bounded(response, LIMITS.hireReplyBytes, agentId);
  const problem = await jsonIn(response, agentId);
  const { detail, all_missing } = isObject(problem) ? problem : {};
  const missing = z.array(Capability).max(LIMITS.listItems).safeParse(all_missing).data;
  const said = typeof detail === 'string' ? ` ${quote(detail, 500)}` : '';
  // A long list would be cut off in the quotation.
  const list = missing && String(detail).length > 500 ? ` All that is missing: ${missing.join(', ')}.` : '';
  const a2a_error = a2aErrorIn(problem);
  throw new RegistryError(code, `The service of ${agentId} answered ${response.status}.${said}${list}`, {
    agent_id: agentId,
    ...(missing && { all_missing: missing }),
    ...(a2a_error && { a2a_error }),
  });
}

/** For what the SDK throws, which is one of A2A's own errors if the agent answered with one. */
export function failureOf(cause: unknown, { id, card }: { id: string; card: AgentCard }): RegistryError {
  // The SDK wraps an error that comes in a stream.
  const thrown = cause instanceof Error ? [cause, cause.cause] : [];
  const [a2a_error] = thrown.flatMap((error) => (error instanceof Error && a2aErrorNamed(error.name)) || []);
  const required = (card.capabilities?.extensions ?? []).filter((each) => each.required);
  const remedy =
    a2a_error === 'EXTENSION_SUPPORT_REQUIRED' && required.length > 0
      ? ` Declare the extensions that its card requires: ${required.map(({ uri }) => quote(uri, 200)).join(', ')}.`
      : '';
  return new RegistryError(
    'task_failed',
    `The call to ${id} failed${a2a_error ? ` with ${a2a_error}` : ''}: ${quote(messageOf(cause), 500)}${remedy}`,
    { agent_id: id, ...(a2a_error && { a2a_error }) },
    { cause },
  );
}

/** Undefined if the body is not JSON of a modest size. */
export function jsonIn(response: Response, agentId: string): Promise<unknown> {
  return bounded(response, LIMITS.bodyBytes, agentId)
    .json()
    .catch(() => undefined);
}

function bounded(response: Response, maxBytes: number, agentId: string): Response {
  if (!response.body) return response;
  const reader = response.body.getReader();
  let bytes = 0;
  const body = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      const { done, value } = await reader.read().catch((cause) => {
        const detail = `The connection to ${agentId} was cut: ${messageOf(cause?.cause ?? cause)}`;
        throw new RegistryError('unreachable', detail, { agent_id: agentId }, { cause });
      });
      if (done) return controller.close();
      bytes += value.length;
      if (bytes <= maxBytes) return controller.enqueue(value);
      await reader.cancel();
      throw new RegistryError(
        'body_too_large',
        `The reply of ${agentId} is over ${maxBytes} bytes. Ask it for a link to the result.`,
      );
    },
    cancel: (reason) => reader.cancel(reason),
  });
  return new Response(body, { status: response.status, headers: response.headers });
}
