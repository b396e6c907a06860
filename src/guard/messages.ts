/** Passes a reply's messages through the protocol: a JSON body whole, and a stream event by event. */
import { isObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Account } from './account.js';
import { Collector } from './collector.js';

export type Edit = (text: string) => string | undefined;

const [LF, CR, COLON] = [0x0a, 0x0d, 0x3a];
const TOO_LARGE = new RegistryError(
  'unreachable',
  `The service sent a message of over ${LIMITS.guardMessageBytes / 2 ** 20} MiB.`,
);

export function messageCollector(account: Account): Collector {
  return new Collector(LIMITS.guardMessageBytes, TOO_LARGE, account);
}

/** What looks like JSON is edited whatever its label says, since a caller need not believe the label. */
export function editBody(body: Buffer, contentType: string, edit: Edit): Buffer {
  const text = withoutMark(body.toString());
  const isJson = text !== '' && (/json/i.test(contentType) || /^\s*[[{]/.test(text));
  const edited = isJson ? edit(text) : undefined;
  return edited === undefined ? body : Buffer.from(edited);
}

/** The JSON values of a whole reply, which may be a stream of events. What is not JSON is left out. */
export function messagesIn(reply: string): unknown[] {
  const texts = /^\s*[[{]/.test(reply)
    ? [reply]
    : reply.split(/\r\n\r\n|\n\n|\r\r/).map((event) => fieldsOf(event).data);
  return texts.flatMap((text) => {
    try {
      return JSON.parse(text ?? '');
    } catch {
      return [];
    }
  });
}

/** One message as a server-sent event. */
export function eventOf(message: string): string {
  return `event: message\ndata: ${message.replace(/\r\n?|\n/g, '\ndata: ')}\n\n`;
}

/** The record's code for a JSON-RPC error, if `message` is one. */
export function rpcErrorOf(message: unknown): string | undefined {
  if (!isObject(message) || !isObject(message.error)) return undefined;
  const { code } = message.error;
  return Number.isSafeInteger(code) ? `rpc_error:${code}` : 'rpc_error';
}

/** Reads server-sent events as the HTML standard does. An unfinished last event is dropped, as a client would. */
export class EventEditor {
  readonly #event: Collector;
  #atLineStart = true;
  #afterCr = false;
  #isFirst = true;

  constructor(
    account: Account,
    private readonly edit: Edit,
  ) {
    this.#event = messageCollector(account);
  }

  /** Returns the events that `chunk` completes. */
  push(chunk: Buffer): string {
    let [out, from] = ['', 0];
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      const isSecondHalf = byte === LF && this.#afterCr;
      this.#afterCr = byte === CR;
      if (isSecondHalf) {
        if (at === from && this.#event.size === 0) from += 1;
      } else if (byte !== LF && byte !== CR) this.#atLineStart = false;
      else {
        if (this.#atLineStart) out += this.#editEvent(this.#take(chunk, from, at));
        // A keep-alive comment need not be followed by an empty line, and must not be held back for one.
        else if (this.#firstByte(chunk, from) === COLON) out += `${this.#take(chunk, from, at)}\n`;
        else {
          this.#atLineStart = true;
          continue;
        }
        this.#atLineStart = true;
        from = at + 1;
      }
    }
    if (from < chunk.length) this.#event.add(chunk.subarray(from));
    return out;
  }

  #firstByte(chunk: Buffer, from: number): number | undefined {
    return this.#event.size > 0 ? this.#event.firstByte : chunk[from];
  }

  #take(chunk: Buffer, from: number, to: number): string {
    const isWhole = this.#event.size === 0;
    if (!isWhole) this.#event.add(chunk.subarray(from, to));
    const text = isWhole ? chunk.toString('utf8', from, to) : this.#event.take().toString();
    const isFirst = this.#isFirst;
    this.#isFirst = false;
    return isFirst ? withoutMark(text) : text;
  }

  #editEvent(event: string): string {
    const { data: text, others } = fieldsOf(event);
    if (text === undefined) return `${others}\n`;
    const edited = text === '' ? text : (this.edit(text) ?? text);
    return `${others}data: ${edited.replace(/\r\n?|\n/g, '\ndata: ')}\n\n`;
  }
}

function fieldsOf(event: string): { data: string | undefined; others: string } {
  const data: string[] = [];
  let others = '';
  for (const line of event.split(/\r\n?|\n/)) {
    if (line === 'data' || line.startsWith('data:')) data.push(line.slice(line[5] === ' ' ? 6 : 5));
    // A client ignores any other field, but could read one that is moved to the front as data after a mark.
    else if (/^(event|id|retry)?:|^(event|id)$/.test(line)) others += `${line}\n`;
  }
  return { data: data.length > 0 ? data.join('\n') : undefined, others };
}

function withoutMark(text: string): string {
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}
