/** A door's side of spending. The calls that come while one request is under way share the next. */
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { type Clock, Notifier, withDeadline } from '../time/clock.js';
import type { Charges, Spender, Spending, UsedUp } from './meet-terms.js';
import { callerIdOf, type Principal } from './principal.js';
import type { Spend, SpendReply, SpendRequest } from './spending.js';

export interface SpendLink {
  post(request: SpendRequest, signal: AbortSignal): Promise<SpendReply>;
  /** Resolves once the calls that have arrived by now have had their turn. */
  gather(): Promise<unknown>;
  clock: Clock;
}

interface WaitingSpend {
  spend: SpendRequest['spends'][number];
  since: number;
  failures: number;
  resolve(spending: Spending): void;
  reject(error: RegistryError): void;
}

function notCounted(cause?: unknown): RegistryError {
  return new RegistryError(
    'unavailable',
    'This call is under a limit, and the registry cannot count it now, so it was not run. Try again.',
    { why: 'not_counted' },
    { cause },
  );
}

export class SpendQueue implements Spender {
  readonly #door = crypto.randomUUID();
  #number = 0;
  #answered = 0;
  #waiting: WaitingSpend[] = [];
  readonly #givingBack: SpendRequest['give_back'] = [];
  #sending: Promise<void> | undefined;
  readonly #arrived = new Notifier();
  readonly #closing = new AbortController();

  constructor(private readonly link: SpendLink) {}

  spend(caller: Principal, charges: Charges): Promise<Spending> {
    return this.#ask(spendOf(caller, charges));
  }

  async peek(caller: Principal, charges: Charges): Promise<readonly UsedUp[]> {
    return (await this.#ask({ ...spendOf(caller, charges), peek: true })).usedUp;
  }

  /** Tries once more to give back what is owed. A call that still comes is counted as before. It never rejects. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }

  #ask(spend: WaitingSpend['spend']): Promise<Spending> {
    if (this.#waiting.length >= LIMITS.waitingSpends) return Promise.reject(notCounted());
    // The node would refuse the whole request for it, and with that other callers' calls.
    if (spend.charges.length > LIMITS.chargesPerSpend)
      return Promise.reject(
        new RegistryError('invalid_request', 'This request rests on too many limits. Split it.'),
      );
    return new Promise((resolve, reject) => {
      this.#waiting.push({ spend, since: this.link.clock.monotonic(), failures: 0, resolve, reject });
      this.#start();
    });
  }

  #giveBack(spend: Spend, at: number): void {
    if (this.#givingBack.length < LIMITS.waitingSpends) this.#givingBack.push({ ...spend, at });
    this.#start();
  }

  #start(): void {
    this.#arrived.notify();
    this.#sending ??= this.#keepSending();
  }

  /** After a failure it goes on even with no call waiting, until the node has undone what that request may have spent. */
  async #keepSending(): Promise<void> {
    const { signal } = this.#closing;
    do {
      await this.link.gather();
      const isLastTry = signal.aborted;
      if ((await this.#send()) || this.#waiting.length > 0) continue;
      if (isLastTry) break;
      await this.#arrived.wait(this.link.clock, SECOND, signal);
    } while (this.#waiting.length > 0 || this.#givingBack.length > 0 || this.#answered < this.#number);
    this.#sending = undefined;
  }

  /** Resolves to whether the node answered. */
  async #send(): Promise<boolean> {
    const { post, clock } = this.link;
    const batch = firstBatchOf(this.#waiting, ({ spend }) => spend);
    const request = {
      door: this.#door,
      number: ++this.#number,
      answered: this.#answered,
      spends: batch.map(({ spend }) => spend),
      give_back: firstBatchOf(this.#givingBack, (spend) => spend),
    };
    const waitMs = this.#closing.signal.aborted ? SECOND : LIMITS.spendMs;
    let reply: SpendReply;
    try {
      reply = await withDeadline(clock, waitMs, undefined, (signal) => post(request, signal));
      if (reply.used_up.length !== batch.length) throw new Error('The answer is not to this request.');
    } catch (error) {
      this.#onFailure(batch, error);
      return false;
    }
    this.#answered = request.number;
    this.#waiting.splice(0, batch.length);
    this.#givingBack.splice(0, request.give_back.length);
    batch.forEach(({ spend, resolve }, index) => {
      const usedUp = reply.used_up[index] as UsedUp[];
      resolve(
        usedUp.length > 0 || spend.peek
          ? { usedUp }
          : { usedUp, giveBack: () => this.#giveBack(spend, reply.at) },
      );
    });
    return true;
  }

  /** The next try follows at once, since it may reach another replica. */
  #onFailure(batch: readonly WaitingSpend[], cause: unknown): void {
    for (const waiting of batch) waiting.failures += 1;
    const [refusal, now] = [notCounted(cause), this.link.clock.monotonic()];
    this.#waiting = this.#waiting.filter(({ failures, since, reject }) => {
      const goesOn = failures < LIMITS.spendTries && now - since < LIMITS.spendMs;
      if (!goesOn) reject(refusal);
      return goesOn;
    });
  }
}

function firstBatchOf<Item>(queue: readonly Item[], spendIn: (item: Item) => Spend): Item[] {
  let charges = 0;
  const past = queue.findIndex((item) => {
    charges += spendIn(item).charges.length;
    return charges > LIMITS.spendBatch;
  });
  return queue.slice(0, past < 0 ? queue.length : past);
}

function spendOf(caller: Principal, charges: Charges): Spend {
  return {
    caller: callerIdOf(caller),
    charges: Object.entries(charges).map(([grant_id, calls]) => ({ grant_id, calls })),
  };
}
