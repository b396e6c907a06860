/** The connections to the service behind the guard. */
import { rootCertificates } from 'node:tls';
import { buildConnector, Client, Pool } from 'undici';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseUrl } from '../core/names/names.js';
import { atMost, type Clock, withDeadline } from '../core/time/clock.js';
import type { UpstreamRequest } from './protocol.js';

export const NO_ANSWER = new RegistryError('unreachable', 'The service behind this guard did not answer.');

export class Upstream {
  readonly origin: string;
  /** The path in its address, if it had one. */
  readonly path: string | undefined;
  readonly #options: Client.Options;
  /** undici's pool looks through every connection for a free one, which thousands of open streams make slow. */
  readonly #idle: Client[] = [];
  /** Apart and few, so that cutting thousands of calls does not open as many connections. */
  readonly #own: Pool;
  readonly #asked = new Set<Promise<unknown>>();

  constructor(
    url: string,
    private readonly clock: Clock,
    ca?: string,
  ) {
    const { origin, pathname } = parseUrl(url);
    this.origin = origin;
    this.path = pathname === '/' ? undefined : pathname;
    this.#options = {
      connect: buildConnector({ timeout: LIMITS.guardUpstreamMs, ca: ca && [...rootCertificates, ca] }),
      headersTimeout: LIMITS.guardReplyMs,
      // A stream may be silent for as long as its caller keeps the right.
      bodyTimeout: 0,
    };
    this.#own = new Pool(this.origin, {
      ...this.#options,
      connections: LIMITS.guardOwnConnections,
      maxResponseSize: LIMITS.guardBodyBytes,
    });
  }

  /** A connection for one call. Give it back after a whole reply, and otherwise destroy it. */
  take(): Client {
    return this.#idle.pop() ?? new Client(this.origin, this.#options);
  }

  giveBack(client: Client): void {
    if (this.#idle.length < LIMITS.guardIdleConnections) this.#idle.push(client);
    else client.close(() => {});
  }

  /** A request of the guard's own. */
  async ask(request: UpstreamRequest): Promise<{ status: number; text: string }> {
    if (this.#asked.size >= LIMITS.guardOwnRequests) throw NO_ANSWER;
    const asking = withDeadline(this.clock, LIMITS.guardUpstreamMs, undefined, async (signal) => {
      const { statusCode, body } = await this.#own.request({ ...request, signal });
      return { status: statusCode, text: await body.text() };
    });
    this.#asked.add(asking);
    try {
      return await asking;
    } catch (cause) {
      throw new RegistryError(NO_ANSWER.code, NO_ANSWER.message, {}, { cause });
    } finally {
      this.#asked.delete(asking);
    }
  }

  /** Waits for the guard's own requests, which may be what stops the work of a call that was cut. */
  async close(): Promise<void> {
    const finish = async (): Promise<void> => {
      while (this.#asked.size > 0) {
        await Promise.allSettled(this.#asked);
        // One answer may lead to the next request.
        await new Promise(setImmediate);
      }
    };
    await atMost(this.clock, LIMITS.guardUpstreamMs, finish());
    await Promise.all([this.#own, ...this.#idle.splice(0)].map((one) => one.destroy()));
  }
}
