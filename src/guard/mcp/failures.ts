/** Sees which requests a reply fails, for the record. It holds nothing up, and parses only what looks like a failure. */
import { isObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import { messagesIn, rpcErrorOf } from '../messages.js';
import type { Message } from './messages.js';

const MAY_FAIL = /"isError"\s*:\s*true|"error"\s*:/;

export class ReplyFailures {
  /** The end of the reply, from the last whole event on. */
  #text = '';
  #errors: Map<number, string> | undefined;

  constructor(private readonly messages: readonly Message[]) {}

  add(chunk: Buffer): void {
    const most = LIMITS.guardFailureBytes;
    const isLong = this.#text.length + chunk.length > most;
    this.#text = (isLong ? '' : this.#text) + chunk.toString('utf8', Math.max(0, chunk.length - most));
    if (/(\n\r?\n|\r\r)$/.test(this.#text.slice(-3)) && !/^\s*[[{]/.test(this.#text)) this.#read();
  }

  errorOf(index: number): string | undefined {
    this.#read();
    return this.#errors?.get(index);
  }

  #read(): void {
    const text = this.#text;
    this.#text = '';
    if (!MAY_FAIL.test(text)) return;
    for (const answer of messagesIn(text).filter(isObject)) {
      const isFailedTool = isObject(answer.result) && answer.result.isError === true;
      const error = isFailedTool ? 'tool_error' : rpcErrorOf(answer);
      if (error === undefined) continue;
      this.#errors ??= new Map();
      const isFor = ({ requestId }: Message): boolean =>
        requestId !== undefined && JSON.parse(requestId) === answer.id;
      this.#errors.set(this.messages.findIndex(isFor), error);
    }
  }
}
