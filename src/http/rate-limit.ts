import ipaddr from 'ipaddr.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { Allowance } from '../core/time/allowance.js';
import type { Clock } from '../core/time/clock.js';

/** One machine can use a whole IPv6 /64, so that counts as one address. */
export function networkOf(given = ''): string {
  // Some proxies forward the caller's port too, which changes with each connection.
  const address = given.replace(/^(?:\[(.+)\]|([\d.]+))(?::\d+)?$/, '$1$2');
  if (!ipaddr.isValid(address)) return 'unknown';
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(':') : parsed.toString();
}

/** Each caller has one second's allowance. With 0, there is no limit. */
export class RateLimit {
  readonly #allowance: Allowance;

  constructor(perSecond: number, clock: Clock) {
    this.#allowance = new Allowance(perSecond, SECOND, clock);
  }

  trySpend(caller: string): boolean {
    return this.#allowance.amount === 0 || this.#allowance.spend(caller);
  }

  spend(caller: string): void {
    const { amount } = this.#allowance;
    if (this.trySpend(caller)) return;
    throw new RegistryError('rate_limited', `A caller may send ${amount} requests a second. Slow down.`, {
      retry_after: 1,
    });
  }
}

/** Counts open streams, in all and for each caller. */
export class StreamLimit {
  readonly #open = new Map<string, number>();
  #total = 0;

  async within(caller: string, stream: () => Promise<void>): Promise<void> {
    const own = this.#open.get(caller) ?? 0;
    if (own >= LIMITS.eventStreamsPerCaller || this.#total >= LIMITS.eventStreams) {
      throw new RegistryError('rate_limited', 'Too many event streams are open. Close one first.', {
        retry_after: 5,
      });
    }
    this.#count(caller, 1);
    await stream().finally(() => this.#count(caller, -1));
  }

  #count(caller: string, change: number): void {
    const own = (this.#open.get(caller) ?? 0) + change;
    this.#total += change;
    if (own > 0) this.#open.set(caller, own);
    else this.#open.delete(caller);
  }
}
