/** Writes a reply to its caller. A large message goes piece by piece, so that a slow reader's progress shows. */
import type { ServerResponse } from 'node:http';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Account } from './account.js';

const PIECE = LIMITS.guardPieceBytes;
const TOO_SLOW = new RegistryError('rate_limited', 'The caller did not read a message in time.');

export class Outbox {
  /** Whether the caller has yet to take what was written. */
  isBehind = false;
  readonly #messages: Buffer[] = [];
  #sentOfFirst = 0;
  #firstBegan = 0;
  #endsAfter = false;

  constructor(
    private readonly response: ServerResponse,
    private readonly account: Account,
    private readonly onCaughtUp: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.#messages.length === 0;
  }

  write(bytes: Buffer): void {
    // About one read of a socket is not worth counting.
    if (this.isEmpty && bytes.length <= 2 * PIECE) {
      if (!this.response.write(bytes)) this.#awaitDrain();
      return;
    }
    this.account.hold(bytes.length);
    this.account.setSending(true);
    this.#messages.push(bytes);
    if (!this.isBehind) this.#writeOn();
  }

  end(last: Buffer | undefined): void {
    if (this.isEmpty && (last?.length ?? 0) <= PIECE) return void this.response.end(last);
    if (last) this.write(last);
    if (this.isEmpty) this.response.end();
    else this.#endsAfter = true;
  }

  #writeOn(): void {
    for (let first = this.#messages[0]; first; first = this.#messages[0]) {
      const from = this.#sentOfFirst;
      if (from >= first.length) {
        this.#messages.shift();
        this.#sentOfFirst = 0;
        this.account.hold(-first.length);
        continue;
      }
      this.account.awaitCaller(true);
      if (from === 0) this.#firstBegan = this.account.awaitedSince;
      if (this.account.awaitedSince - this.#firstBegan > LIMITS.guardDownloadMs)
        return void this.account.drop(TOO_SLOW);
      this.#sentOfFirst += PIECE;
      if (!this.response.write(first.subarray(from, from + PIECE))) return void this.#awaitDrain();
    }
    this.account.awaitCaller(false);
    this.account.setSending(false);
    if (this.#endsAfter) this.response.end();
  }

  #awaitDrain(): void {
    if (this.isBehind) return;
    this.isBehind = true;
    this.account.awaitCaller(true);
    this.response.once('drain', () => {
      this.isBehind = false;
      this.#writeOn();
      if (!this.isBehind) this.onCaughtUp();
    });
  }
}
