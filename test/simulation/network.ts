import { RegistryError } from '../../src/core/errors.js';
import type { OutboundRequest } from '../../src/core/ports/outbound.js';
import { problemOf } from '../../src/http/problem.js';
import type { World } from './world.js';

const unreachable = () => new RegistryError('unreachable', 'No answer.', { check: 'address' });

/** Carries questions and answers. While `faulty`, it drops, delays, repeats and so reorders both. */
export class Network {
  faulty = false;
  /** One-way cuts, as `from to`. */
  readonly cuts = new Set<string>();
  /** The last answer on each route, to be passed off as the next. */
  readonly #answers = new Map<string, unknown>();

  constructor(private readonly world: World) {}

  send(from: string, { url, body, signal }: OutboundRequest) {
    const { hostname: to, pathname } = new URL(url);
    return new Promise((resolve, reject) => {
      const fail = () => reject(unreachable());
      if (signal.aborted) return fail();
      signal.addEventListener('abort', fail, { once: true });
      this.#carry(from, to, fail, async () => {
        const process = this.world.host(to).serving;
        if (!process) return fail();
        const answer = await process.serve(pathname, body).then(
          (value) => reply(200, value),
          (error) => {
            const problem = problemOf(error, false);
            if (problem.status === 500) this.world.ledger.violate('internal', `${to}: ${error.stack}`);
            return reply(problem.status, problem);
          },
        );
        const route = `${from} ${url}`;
        const stale = this.#strikes('replayed answer', 0.02) && this.#answers.get(route);
        this.#answers.set(route, answer);
        this.#carry(to, from, fail, () => resolve(stale || answer));
      });
    });
  }

  #carry(from: string, to: string, reset: () => void, deliver: () => void) {
    const { dice, time, ledger } = this.world;
    const isCut = this.cuts.has(`${from} ${to}`);
    if (isCut) ledger.count('cut off');
    if (isCut || this.#strikes('dropped', 0.03)) {
      // Some losses are silent, and some reset the connection.
      if (dice.chance(0.5)) time.after(dice.between(1, 400), reset);
      return;
    }
    const delay = () => (this.#strikes('delayed', 0.1) ? dice.between(50, 2500) : dice.between(1, 20));
    time.after(delay(), deliver);
    if (this.#strikes('repeated', 0.03)) time.after(delay(), deliver);
  }

  #strikes(fault: string, probability: number) {
    const strikes = this.faulty && this.world.dice.chance(probability);
    if (strikes) this.world.ledger.count(fault);
    return strikes;
  }
}

function reply(status: number, value: unknown) {
  return { status, body: Buffer.from(JSON.stringify(value)) };
}
