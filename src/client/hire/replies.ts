/** What comes back over HTTP from a hired agent, or from the guard in front of it. */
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

/** Throws a refusal, which the SDK would report only as text. Any other reply is passed on, with a bound on its size. */
export async function checkReply(response: Response, agentId: string): Promise<Response> {
  const isProblem = /^application\/problem\+json/.test(response.headers.get('content-type') ?? '');
  const code = REFUSALS[response.status] ?? (isProblem && !response.ok ? 'task_failed' : undefined);
  if (code === undefined) return bounded(response, LIMITS.hireReplyBytes, agentId);
  const problem = await jsonIn(response, agentId);
  const detail =
    isObject(problem) && typeof problem.detail === 'string' ? ` ${quote(problem.detail, 500)}` : '';
  throw new RegistryError(code, `The service of ${agentId} answered ${response.status}.${detail}`, {
    agent_id: agentId,
  });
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
