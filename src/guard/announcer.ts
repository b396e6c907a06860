/** Tells the node that this guard serves a service, and keeps the sealing key that the node answers with. */
import { randomBytes, randomUUID } from 'node:crypto';
import type { BodyInput } from '../core/api/operations.js';
import { hasCode, messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import type { Logger } from '../core/ports/logger.js';
import { type Clock, withDeadline } from '../core/time/clock.js';
import type { Door } from '../enforce/door.js';
import type { ProtocolName } from './protocols.js';
import { Seal } from './seal.js';

export interface AnnouncedAs {
  name?: string;
  protocol: ProtocolName;
  capability?: string;
  forAgent?: string;
  url: string;
  scopes(): string[];
}

/** A lesser credential, an older node or a full one. Asking again would change nothing. */
const LASTING = [
  'unauthorized',
  'invalid_token',
  'forbidden',
  'route_not_found',
  'limit_reached',
  'invalid_request',
] as const;

const NO_KEY_YET = new RegistryError(
  'unavailable',
  'The guard cannot yet tie sessions and tasks to their callers. Try again.',
);

export class Announcer {
  readonly #guardId = randomUUID();
  readonly #stopping = new AbortController();
  #key: Uint8Array | undefined;
  #isRefused = false;
  #isFailing = false;
  #pending: Promise<void> | undefined;
  #cancelNext: (() => void) | undefined;

  constructor(
    private readonly service: AnnouncedAs,
    private readonly door: Pick<Door, 'announce'>,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  start(): void {
    void this.#announce();
  }

  /** Waits for the node's first answer. To make up a key meanwhile would give out IDs that soon stop working. */
  async sealFor(callerId: string): Promise<Seal> {
    if (!this.#key) await this.#announce();
    if (!this.#key) throw NO_KEY_YET;
    return new Seal(this.#key, callerId);
  }

  async stop(): Promise<void> {
    this.#cancelNext?.();
    this.#stopping.abort();
    if (!this.#key || this.#isRefused) return;
    // If the node does not hear this, it soon takes the guard's silence for the same.
    await withDeadline(this.clock, LIMITS.serviceStoppingMs, undefined, (signal) =>
      this.door.announce({ ...this.#announcement(), stopping: true }, signal),
    ).catch(() => {});
  }

  /** Calls that come together share one request. */
  #announce(): Promise<void> {
    this.#pending ??= this.#fetchKey().then(() => {
      this.#pending = undefined;
      this.#cancelNext?.();
      if (this.#isRefused || this.#stopping.signal.aborted) return;
      this.#cancelNext = this.clock.after(LIMITS.serviceAnnounceMs, () => this.start());
    });
    return this.#pending;
  }

  async #fetchKey(): Promise<void> {
    const { clock, door } = this;
    try {
      const reply = await withDeadline(clock, LIMITS.serviceAnswerMs, this.#stopping.signal, (signal) =>
        door.announce(this.#announcement(), signal),
      );
      this.#key = Buffer.from(reply.sealing_key, 'base64url');
      this.#isFailing = false;
    } catch (error) {
      if (!this.#stopping.signal.aborted) this.#onFailure(error);
    }
  }

  /** A key that the node gave is kept whatever it says later, since sessions and tasks rest on that key. */
  #onFailure(error: unknown): void {
    const fields = { problem: messageOf(error) };
    if (!this.#key && hasCode(error, ...LASTING)) {
      this.#isRefused = true;
      this.#key = randomBytes(32);
      this.logger.warn(
        fields,
        'the node gave no sealing key, so sessions and tasks work only at this guard, until it stops',
      );
    } else if (!this.#isFailing) this.logger.warn(fields, 'the service could not be announced');
    this.#isFailing = true;
  }

  #announcement(): BodyInput<'announceService'> {
    const { url, protocol, forAgent, scopes } = this.service;
    const capabilities = scopes().filter(isCapability).slice(0, LIMITS.listItems);
    return {
      name: serviceNameOf(this.service),
      url,
      protocol,
      capabilities,
      agent_id: forAgent,
      guard: this.#guardId,
    };
  }
}

export function serviceNameOf({
  name,
  capability,
  forAgent,
  protocol,
}: Omit<AnnouncedAs, 'url' | 'scopes'>): string {
  const source = name ?? capability?.replace(/:?\*$/, '') ?? forAgent ?? '';
  return /[a-z\d].{0,127}/i.exec(source.replace(/[^\w.:-]/g, '-'))?.[0] ?? protocol;
}

/** The ID of an A2A agent's skill may be any text. */
function isCapability(scope: string): boolean {
  try {
    parseCapability(scope);
    return true;
  } catch {
    return false;
  }
}
