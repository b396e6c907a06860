/** What the guard knows of the agent behind it: its card, where it listens, and the rights that a call needs. */
import type { AgentView } from '../../core/api/replies.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { atMost, type Clock } from '../../core/time/clock.js';
import type { UpstreamRequest } from '../protocol.js';
import { baseOf } from './call.js';
import { CARD_PATHS, type Endpoint, endpointsOf, skillsOf } from './card.js';
import { resultIn } from './reply.js';

export type AskUpstream = (request: UpstreamRequest) => Promise<{ status: number; text: string }>;

export interface Sources {
  /** The one right that a call needs, in place of every skill. */
  capability?: string;
  forAgent?: () => Promise<AgentView>;
  issuer: () => Promise<string>;
  upstream: AskUpstream;
  /** The path in the upstream's address, if it has one. */
  upstreamPath?: string;
  /** Where the card is, with any query, if no usual place has it. */
  cardPath?: string;
}

export interface Description {
  card: JsonObject;
  endpoints: Endpoint[];
  issuer: string;
  /** A call needs them all. If there are none, no call passes. */
  needs: string[];
}

export class Service {
  #known: Description | undefined;
  #readAt = Number.NEGATIVE_INFINITY;
  #pending: Promise<Description> | undefined;
  #registeredSkills: string[] | undefined;
  /** Ends when the node has answered the question that is under way, or has had its time. */
  #asking: Promise<void> | undefined;

  constructor(
    private readonly sources: Sources,
    private readonly clock: Clock,
  ) {}

  /** The latest that was read, however old. */
  get known(): Description | undefined {
    return this.#known;
  }

  /** Calls that come together share one reading. */
  async describe(): Promise<Description> {
    if (this.#known && this.clock.monotonic() - this.#readAt < LIMITS.a2aCardMs) return this.#known;
    this.#pending ??= this.#read().finally(() => {
      this.#pending = undefined;
    });
    return this.#pending;
  }

  async #read(): Promise<Description> {
    const { capability } = this.sources;
    const [card, issuer, registered] = await Promise.all([
      this.#fetchCard(),
      this.sources.issuer(),
      capability === undefined ? this.#readRegisteredSkills() : [capability],
    ]);
    const needs = registered.length > 0 ? registered : skillsOf(card);
    this.#known = { card, endpoints: endpointsOf(card), issuer, needs };
    this.#readAt = this.clock.monotonic();
    return this.#known;
  }

  async #fetchCard(): Promise<JsonObject> {
    const headers = { accept: 'application/json', 'a2a-version': '1.0' };
    const answers: string[] = [];
    for (const path of placesOfCard(this.sources)) {
      const { status, text } = await this.sources.upstream({ method: 'GET', path, headers });
      const card = status === 200 ? resultIn(text, 'HTTP+JSON') : undefined;
      if (card && endpointsOf(card).length > 0) return card;
      // Anyone may read this error, and a query may hold a key.
      answers.push(`${status} at ${path.split('?', 1)[0]}`);
      // The card may be here once the upstream is well again, and the next place may have another agent's.
      if (status === 429 || status >= 500) break;
    }
    throw new RegistryError(
      'unreachable',
      `The upstream answered ${answers.join(', ')}, and not with a card that offers JSONRPC or HTTP+JSON. ` +
        "If its card is elsewhere, the guard's operator can give --card.",
      { status: 502 },
    );
  }

  /** With its node away or hanging, a guard serves on what it last read. Once the lease ends, the door refuses every call. */
  async #readRegisteredSkills(): Promise<string[]> {
    if (!this.#registeredSkills) return this.#askForSkills();
    this.#asking ??= atMost(
      this.clock,
      LIMITS.guardNodeWaitMs,
      this.#askForSkills().finally(() => {
        this.#asking = undefined;
      }),
    );
    await this.#asking;
    return this.#registeredSkills;
  }

  async #askForSkills(): Promise<string[]> {
    const metadata = (await this.sources.forAgent?.())?.metadata;
    this.#registeredSkills = skillsOf(isObject(metadata) ? metadata.agent_card : undefined);
    return this.#registeredSkills;
  }
}

/** Under the upstream's own path first, since a server with several agents may keep one of their cards at its root. */
function placesOfCard({ cardPath, upstreamPath = '' }: Sources): string[] {
  if (cardPath !== undefined) return [cardPath];
  return [...new Set([baseOf(upstreamPath), ''])].flatMap((base) => CARD_PATHS.map((path) => base + path));
}
