import type { IncomingMessage } from 'node:http';
import { OVERLOADED, RegistryError } from '../core/errors.js';
import { parseJson } from '../core/json.js';
import { LIMITS } from '../core/limits.js';

export function bodyTooLarge(): RegistryError {
  return new RegistryError(
    'body_too_large',
    `A request body is at most ${LIMITS.bodyBytes} bytes. Send less.`,
  );
}

/** Reads request bodies. The large ones share a budget, so they can neither fill memory nor crowd out a revocation. */
export class Bodies {
  readonly #large = new Map<IncomingMessage, number>();
  #held = 0;

  /** Reads JSON whatever its Content-Type says: with no cookies, a form post gains nothing. Empty is `{}`. */
  async read(request: IncomingMessage): Promise<unknown> {
    if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
      throw new RegistryError('invalid_request', 'Send the body uncompressed, with no Content-Encoding.');
    }
    if (Number(request.headers['content-length']) > LIMITS.bodyBytes) throw bodyTooLarge();
    const bytes = await this.#collect(request);
    return bytes.length === 0 ? {} : parseJson(bytes);
  }

  /** Call once the request has been dealt with. */
  release(request: IncomingMessage): void {
    if (this.#large.size === 0) return;
    this.#held -= this.#large.get(request) ?? 0;
    this.#large.delete(request);
  }

  #collect(request: IncomingMessage): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const cutShort = (): void =>
        reject(new RegistryError('invalid_request', 'The request ended before its body did.'));
      if (request.destroyed) return cutShort();
      const chunks: Buffer[] = [];
      let length = 0;
      const refuse = (error: RegistryError): void => {
        request.off('data', take);
        chunks.length = 0;
        reject(error);
      };
      const take = (chunk: Buffer): void => {
        length += chunk.length;
        if (length > LIMITS.bodyBytes) refuse(bodyTooLarge());
        else if (length > LIMITS.smallBodyBytes && !this.#hold(request, length)) refuse(OVERLOADED);
        else chunks.push(chunk);
      };
      request.on('data', take);
      request.on('end', () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)));
      request.on('error', cutShort);
    });
  }

  #hold(request: IncomingMessage, length: number): boolean {
    this.#held += length - (this.#large.get(request) ?? 0);
    this.#large.set(request, length);
    return this.#held <= LIMITS.largeBodiesBytes;
  }
}
