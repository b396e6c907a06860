/** What it takes to hold a `tools/call` for a person: what she is shown, and what its client hears meanwhile. */

import { canonicalArguments } from '../../core/call-approvals/arguments.js';
import type { HeldCall } from '../../core/call-approvals/schemas.js';
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { RegistryError, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { GuardedRequest, Holdable } from '../protocol.js';
import { invalid, type Message } from './messages.js';
import { answersTo } from './refusals.js';
import { SESSION } from './sessions.js';

/** Progress must only rise, so ours stays below what a tool is likely to report first. */
const PROGRESS_STEP = 1e-6;

/** The held calls of one server, by what a `notifications/cancelled` would name. */
export class Cancellations {
  readonly #held = new Set<{ owner: string; id: unknown; cancel(): void }>();

  add(request: GuardedRequest, requestId: string | undefined, cancel: () => void): () => void {
    const held = { owner: ownerOf(request), id: requestId && JSON.parse(requestId), cancel };
    this.#held.add(held);
    return () => this.#held.delete(held);
  }

  /** For a request that was let through. Ending a session cancels all its calls. */
  hear(request: GuardedRequest, messages: readonly Message[]): void {
    if (this.#held.size === 0) return;
    const ids = messages.flatMap(({ method, params }) =>
      method === 'notifications/cancelled' ? [params.requestId] : [],
    );
    if (ids.length === 0 && request.method !== 'DELETE') return;
    const owner = ownerOf(request);
    for (const held of this.#held)
      if (held.owner === owner && (request.method === 'DELETE' || ids.includes(held.id))) held.cancel();
  }
}

function ownerOf({ callerId, headers }: GuardedRequest): string {
  return JSON.stringify([callerId, headers[SESSION]]);
}

/** Throws for a request that cannot be held. */
export function holdableOf(
  request: GuardedRequest,
  messages: Message[],
  cancellations: Cancellations,
): Holdable {
  const body = request.body as Buffer;
  const message = messages[0] as Message;
  if (Array.isArray(JsonSpan.parse(body).value))
    throw invalid("This call needs a person's approval, so send it alone and not in a batch");
  const token = progressTokenOf(message, request);
  const answer = (error: RegistryError): string | undefined => answersTo(body, () => error);
  return {
    shown: shownOf(message),
    progress:
      token === undefined
        ? undefined
        : (count, text) =>
            `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":${token},"progress":${count * PROGRESS_STEP},"message":${JSON.stringify(text)}}}`,
    answer,
    eventOf(status, text): string | undefined {
      const reply = tried(() => JSON.parse(text));
      if (isObject(reply) && reply.id === JSON.parse(message.requestId as string)) return text;
      return answer(
        new RegistryError(
          'unreachable',
          `The call was approved, but its server answered with HTTP ${status} and no result.`,
        ),
      );
    },
    onCancel: (cancel) => cancellations.add(request, message.requestId, cancel),
  };
}

/** `_meta` is left out, since clients put a new token or trace in it at each try. */
function shownOf({ params, written }: Message): Pick<HeldCall, 'tool' | 'arguments' | 'other_params'> {
  const tool = params.name as string;
  if (tool.length > LIMITS.recordedTextLength)
    throw invalid("This tool's name is too long to show to an approver");
  const given = isObject(params.arguments) ? (written?.get('arguments')?.source as string) : '{}';
  const others = written?.with({ name: undefined, arguments: undefined, _meta: undefined }) as string;
  canonicalArguments(given);
  return { tool, arguments: given, other_params: canonicalArguments(others) === '{}' ? undefined : others };
}

/** As it was written, if the client also takes a stream. */
function progressTokenOf({ requestId, written }: Message, { headers }: GuardedRequest): string | undefined {
  const token = written?.get('_meta')?.get('progressToken');
  const isToken = typeof token?.value === 'string' || typeof token?.value === 'number';
  const takesStream = /text\/event-stream|\*\/\*/i.test(headers.accept ?? '');
  return isToken && takesStream && requestId !== undefined ? token?.source : undefined;
}
