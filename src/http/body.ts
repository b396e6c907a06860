import type { IncomingMessage } from 'node:http';
import { parseJson, parseJsonInSteps, parseLeniently } from '../core/encoding/json.js';
import { OVERLOADED, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { nextTurn } from '../network/event-loop.js';

export function bodyTooLarge(): RegistryError {
  return new RegistryError(
    'body_too_large',
    `A request body is at most ${LIMITS.bodyBytes} bytes. Send less.`,
  );
}

interface BodyBudget {
  held: number;
}

/** Reads request bodies. The large ones share a budget, so they can neither fill memory nor crowd out a revocation. */
export class Bodies {
  readonly #budgets: Record<'admins' | 'others', BodyBudget> = { admins: { held: 0 }, others: { held: 0 } };
  readonly #large = new Map<IncomingMessage, { budget: BodyBudget; length: number }>();

  /** Reads JSON whatever its Content-Type says: with no cookies, a form post gains nothing. Empty is `{}`. */
  async read(request: IncomingMessage, isAdmin: boolean, isLenient = false): Promise<unknown> {
    const bytes = await this.readBytes(request, isAdmin);
    if (isLenient && bytes.length > 0) return parseLeniently(String(bytes));
    if (bytes.length > LIMITS.smallBodyBytes) return parseJsonInSteps(bytes, nextTurn);
    return bytes.length === 0 ? {} : parseJson(bytes);
  }

  async readBytes(request: IncomingMessage, isAdmin: boolean): Promise<Buffer> {
    if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
      throw new RegistryError('invalid_request', 'Send the body uncompressed, with no Content-Encoding.');
    }
    if (Number(request.headers['content-length']) > LIMITS.bodyBytes) throw bodyTooLarge();
    return this.#collect(request, this.#budgets[isAdmin ? 'admins' : 'others']);
  }

  /** Call once the request has been dealt with. */
  release(request: IncomingMessage): void {
    const large = this.#large.get(request);
    if (!large) return;
    large.budget.held -= large.length;
    this.#large.delete(request);
  }

  #collect(request: IncomingMessage, budget: BodyBudget): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const cutShort = (): void =>
        reject(new RegistryError('invalid_request', 'The request ended before its body did.'));
      if (request.destroyed) return cutShort();
      let [bytes, length]: [Buffer, number] = [NOTHING, 0];
      const refuse = (error: RegistryError): void => {
        request.off('data', take);
        bytes = NOTHING;
        reject(error);
      };
      const take = (chunk: Buffer): void => {
        const at = length;
        length += chunk.length;
        if (length > LIMITS.bodyBytes) refuse(bodyTooLarge());
        else if (length > LIMITS.smallBodyBytes && !this.#hold(request, budget, length)) refuse(OVERLOADED);
        else bytes = at === 0 ? chunk : append(bytes, at, chunk);
      };
      request.on('data', take);
      request.on('end', () => resolve(bytes.subarray(0, length)));
      request.on('error', cutShort);
    });
  }

  #hold(request: IncomingMessage, budget: BodyBudget, length: number): boolean {
    this.release(request);
    this.#large.set(request, { budget, length });
    budget.held += length;
    return budget.held <= LIMITS.largeBodiesBytes;
  }
}

const NOTHING = Buffer.alloc(0);

/** A body is kept in one buffer, since a body that came a byte at a time would take hundreds of times its size as chunks. */
function append(bytes: Buffer, at: number, chunk: Buffer): Buffer {
  const length = at + chunk.length;
  const room =
    length <= bytes.length ? bytes : Buffer.concat([bytes], Math.min(2 * length, LIMITS.bodyBytes));
  chunk.copy(room, at);
  return room;
}
