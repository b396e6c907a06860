/**
 * The requests that one process has yet to answer. Several clients of one caller may share it and choose the same
 * IDs, so an ID or a progress token that could be mistaken for another's goes under an alias.
 */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { Roster } from '../../enforce/roster.js';
import type { CommandReply } from './reply.js';

export interface PendingRequest {
  /** As the client sent it. */
  message: JsonSpan;
  method: unknown;
  reply: CommandReply;
  /** As the process knows them. */
  id: JsonSpan;
  progressToken: JsonSpan | undefined;
  sentAt: number;
}

const SUBSCRIPTION_KEY = 'io.modelcontextprotocol/subscriptionId';
const TOKEN_IN_REQUEST = ['params', '_meta', 'progressToken'];
const TOKEN_IN_NOTICE = ['params', 'progressToken'];
const SUBSCRIPTION_IN_NOTICE = ['params', '_meta', SUBSCRIPTION_KEY];

export class PendingRequests {
  /** By parsed value, so that an answer is matched even if the server rounded its ID. */
  readonly #byId = new Roster<PendingRequest>();
  readonly #byToken = new Roster<PendingRequest>();
  /** An answer may still come for a request that was given up, and must not pass for a later one's. */
  #hasGivenUp = false;

  get size(): number {
    return this.#byId.size;
  }

  /** Oldest first. */
  get all(): PendingRequest[] {
    return [...this.#byId];
  }

  /** Gives the text to send. */
  add(message: JsonSpan, reply: CommandReply, sentAt: number): string {
    let [id, progressToken] = [message.get('id') as JsonSpan, at(message, TOKEN_IN_REQUEST)];
    let sent = message.source;
    if (this.#hasGivenUp || this.#byId.get(id.value) || this.#byToken.get(progressToken?.value)) {
      id = JsonSpan.parse(`"guard-${crypto.randomUUID()}"`);
      progressToken &&= id;
      sent = replacing(message, ['id'], id);
      if (progressToken) sent = replacing(JsonSpan.parse(sent), TOKEN_IN_REQUEST, id);
    }
    const request = { message, method: message.get('method')?.value, reply, id, progressToken, sentAt };
    this.#byId.add(request, id.value);
    if (progressToken) this.#byToken.add(request, progressToken.value);
    return sent;
  }

  giveUp(request: PendingRequest): void {
    this.#hasGivenUp = true;
    this.#remove(request);
  }

  /** The request that this answers, which is then no longer pending, and the answer as its client must see it. */
  settle(answer: JsonSpan): [PendingRequest, string] | undefined {
    const request = this.#byId.get(valueAt(answer, ['id']));
    if (!request) return undefined;
    this.#remove(request);
    const id = request.message.get('id') as JsonSpan;
    const named =
      request.method === 'subscriptions/listen'
        ? JsonSpan.parse(replacing(answer, ['result', '_meta', SUBSCRIPTION_KEY], id))
        : answer;
    return [request, replacing(named, ['id'], id)];
  }

  /** The request that a notification names, and the notification as its client must see it. */
  namedBy(notice: JsonSpan): [PendingRequest, string] | undefined {
    const tracked = this.#byToken.get(valueAt(notice, TOKEN_IN_NOTICE));
    if (tracked)
      return [tracked, replacing(notice, TOKEN_IN_NOTICE, at(tracked.message, TOKEN_IN_REQUEST) as JsonSpan)];
    const listening = this.#byId.get(valueAt(notice, SUBSCRIPTION_IN_NOTICE));
    return (
      listening && [
        listening,
        replacing(notice, SUBSCRIPTION_IN_NOTICE, listening.message.get('id') as JsonSpan),
      ]
    );
  }

  #remove({ id, progressToken }: PendingRequest): void {
    this.#byId.delete(id.value);
    if (progressToken) this.#byToken.delete(progressToken.value);
  }
}

export function valueAt({ value }: JsonSpan, path: readonly string[]): unknown {
  return path.reduce((outer, key) => (isObject(outer) ? outer[key] : undefined), value);
}

export function at(json: JsonSpan, path: readonly string[]): JsonSpan | undefined {
  if (valueAt(json, path) === undefined) return undefined;
  return path.reduce<JsonSpan | undefined>((outer, key) => outer?.get(key), json);
}

/** The text of `json` with `value` at `path`, if it has anything there. */
export function replacing(json: JsonSpan, [key, ...rest]: readonly string[], value: JsonSpan): string {
  if (key === undefined) return value.source;
  const member = json.get(key);
  const edited = member && replacing(member, rest, value);
  return edited === member?.source ? json.source : json.with({ [key]: edited });
}
