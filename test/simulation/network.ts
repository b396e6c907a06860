import { RegistryError } from '../../src/client/index.js';
import { fetchOver } from './fetch.js';
import type { Part, Request } from './http.js';
import type { Machine } from './machine.js';
import type { World } from './world.js';

/** How long every node takes over a partner's task, so that a handful outlast any lease. */
const TASK_MS = 700;

const unreachable = () => new RegistryError('unreachable', 'No answer.', { check: 'address' });

/** Carries questions and answers. While `faulty`, it drops, delays, repeats and so reorders both. */
export class Network {
  faulty = false;
  /** One-way cuts, as `from to`. */
  readonly cuts = new Set<string>();
  /** By `from to`, the machine that is reached in place of the one asked for. */
  readonly detours = new Map<string, string>();
  /** By `from to`, how much longer every message takes. */
  readonly slowMs = new Map<string, number>();
  /** The last answer on each route, to be passed off as the next. */
  readonly #answers = new Map<string, Part>();

  constructor(private readonly world: World) {}

  /** From one node to another. */
  send(from: Machine, { url, body, signal }) {
    const { hostname, pathname: path } = new URL(url);
    const to = this.world.host(this.detours.get(`${from.name} ${hostname}`) ?? hostname);
    return new Promise((resolve, reject) => {
      const fail = () => from.whenAwake(() => reject(unreachable()));
      if (signal.aborted) return fail();
      signal.addEventListener('abort', fail, { once: true });
      const onAnswer = (answer: Part) => {
        const route = `${from.name} ${url}`;
        const { status, text } =
          (this.#strikes('replayed answer', 0.02) && this.#answers.get(route)) || answer;
        this.#answers.set(route, answer);
        const send = () => this.#carry(to, from, fail, () => resolve({ status, body: Buffer.from(text) }));
        // So that the feed often overtakes an answer.
        const isHeld = path.endsWith('/resolve') && this.#strikes('held up', 0.3);
        this.world.time.after(isHeld ? this.world.dice.between(50, 500) : 0, send);
      };
      // A node that dies says nothing.
      const serve = () =>
        to.serve({ method: body ? 'POST' : 'GET', path, body }, onAnswer, () => to.serving || fail());
      const isTask = path.endsWith('/delegation-act');
      this.#carry(from, to, fail, isTask ? () => this.world.time.after(TASK_MS, serve) : serve);
    });
  }

  /** For a service's machine. Its replies can be later than any lease. */
  fetchFrom(from: Machine, onRequest: (request: Request) => void, onArrival: (answer: Part) => void) {
    return fetchOver((hostname, request, onPart, reset) => {
      const to = this.world.host(hostname);
      const fail = () => from.whenAwake(reset);
      onRequest(request);
      const onAnswer = (answer: Part) => {
        const arrive = () => {
          onArrival(answer);
          onPart(answer);
        };
        const lateMs = this.#strikes('held up', 0.1) ? this.world.dice.between(1000, 7000) : 0;
        this.world.time.after(lateMs, () => this.#carry(to, from, fail, arrive));
      };
      this.#carry(from, to, fail, () => to.serve(request, onAnswer, fail));
    });
  }

  /** Loses nothing. A request takes `latencyMs`, and its reply no time at all. */
  directFetch({ latencyMs = 0, onRequest = (_request: Request) => {} }) {
    return fetchOver((hostname, request, onPart, reset) => {
      onRequest(request);
      this.world.time.after(latencyMs, () => this.world.host(hostname).serve(request, onPart, reset));
    });
  }

  #carry(from: Machine, to: Machine, reset: () => void, deliver: () => void) {
    const { dice, time, ledger } = this.world;
    const isCut = this.cuts.has(`${from.name} ${to.name}`);
    if (isCut) ledger.count('cut off');
    if (isCut || this.#strikes('dropped', 0.03)) {
      // Some losses are silent, and some reset the connection.
      if (dice.chance(0.5)) time.after(dice.between(1, 400), reset);
      return;
    }
    const slowMs = this.slowMs.get(`${from.name} ${to.name}`) ?? 0;
    const delay = () =>
      slowMs + (this.#strikes('delayed', 0.1) ? dice.between(50, 2500) : dice.between(1, 20));
    const arrive = () => to.whenAwake(deliver);
    time.after(delay(), arrive);
    if (this.#strikes('repeated', 0.03)) time.after(delay(), arrive);
  }

  #strikes(fault: string, probability: number) {
    const strikes = this.faulty && this.world.dice.chance(probability);
    if (strikes) this.world.ledger.count(fault);
    return strikes;
  }
}
