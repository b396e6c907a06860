/** The one way in which an answer is kept from going stale while the code that makes it waits. */
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Trace } from '../trace.js';

/** What one answer rests on. Whatever reads an agent, a token or a credential takes one, and adds its check. */
export class Basis {
  readonly #checks: (() => boolean)[] = [];
  readonly #releases: (() => void)[] = [];

  /** `trace` is the request's, and goes with each question that the answer takes. */
  constructor(readonly trace?: Trace) {}

  /** `check` says whether what was read is still true. It must not wait. */
  restOn(check: () => boolean): void {
    this.#checks.push(check);
  }

  get holds(): boolean {
    return this.#checks.every((check) => check());
  }

  /** For what a check needs kept until the answer has been given. */
  onEnd(release: () => void): void {
    this.#releases.push(release);
  }

  end(): void {
    for (const release of this.#releases) release();
  }
}

/**
 * Runs `read` until all that it read is still true when it returns. Use the result at once. A later run
 * finds most things in memory, so it seldom waits.
 */
export async function atOneMoment<T>(read: (basis: Basis) => Promise<T>, trace?: Trace): Promise<T> {
  for (let reading = 0; reading < LIMITS.readings; reading++) {
    const basis = new Basis(trace);
    try {
      const result = await read(basis);
      if (basis.holds) return result;
    } finally {
      basis.end();
    }
  }
  throw new RegistryError(
    'unavailable',
    'The answer changed, or its lease ran out, each time that it was read. Try again.',
    { retry_after: 1 },
  );
}
