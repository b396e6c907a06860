import { LRUCache } from 'lru-cache';
import type { Basis } from '../core/access/basis.js';
import { admit, type Call, type Gate } from '../core/access/gate.js';
import type { Known } from '../core/access/judge.js';
import type { Caller, CallerFacts } from '../core/api/replies.js';
import { JsonText } from '../core/encoding/json.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { verifiedToken } from '../core/oauth/access-token.js';
import type { Trace } from '../core/trace.js';
import { cursorOf } from '../delegation/facts.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';

export interface KeptCheck {
  caller: Caller;
  json: JsonText<Caller>;
}

interface Kept extends KeptCheck {
  authorization: string;
  url: string;
  holds(): boolean;
}

/**
 * The calls that `/v1/gateway/check` has let through and would let through again. A proxy asks about every
 * request, and a client shows one access token for minutes.
 */
export class KeptChecks {
  readonly #byToken = new LRUCache<string, Kept[]>({
    maxSize: LIMITS.keptChecksBytes,
    sizeCalculation: (all) =>
      all.reduce(
        (bytes, { authorization, url, json }) =>
          bytes + OVERHEAD + authorization.length + url.length + 2 * json.text.length,
        0,
      ),
  });

  constructor(
    private readonly registry: Registry,
    private readonly federation: Federation,
  ) {}

  /** Decides on a call. `url` is the check's, and so names all that it asks for. */
  async admit(call: Call, url: string | undefined, gate: Gate, trace?: Trace): Promise<Caller> {
    let read: { known: Known & Partial<CallerFacts>; basis: Basis } | undefined;
    const facts: Gate['facts'] = async (query, basis) => {
      read = { known: await gate.facts(query, basis), basis };
      return read.known;
    };
    const caller = await admit(call, { ...gate, facts }, trace);
    const { authorization = '' } = call;
    const token = authorization.startsWith('Bearer ') ? verifiedToken(authorization.slice(7)) : undefined;
    if (url === undefined || !token || !read) return caller;
    const { delegation, rights, valid_for_ms, depends } = read.known;
    // A condition or a constraint can read the time, the method and the path. With no feed, no change would show.
    if (!delegation && rights.every(({ when }) => when === undefined) && valid_for_ms && depends)
      this.#keep(
        authorization,
        url,
        caller,
        this.#whileUnchanged(read.basis, depends, token.claims.exp * SECOND),
      );
    return caller;
  }

  /** Until anything at all is logged, here or by the caller's node, or a lease or a deadline ends. */
  #whileUnchanged(basis: Basis, depends: CallerFacts['depends'], expiresAt: number): () => boolean {
    const { registry, federation } = this;
    return () =>
      registry.context.clock.now() < expiresAt &&
      depends.every(({ org, cursor }) => cursorOf(org, registry, federation) === cursor) &&
      basis.holds;
  }

  get(authorization: string, url: string): KeptCheck | undefined {
    const kept = this.#byToken.get(keyOf(authorization))?.find((each) => each.url === url);
    return kept?.authorization === authorization && kept.holds() ? kept : undefined;
  }

  #keep(authorization: string, url: string, caller: Caller, holds: () => boolean): void {
    const key = keyOf(authorization);
    const others = (this.#byToken.peek(key) ?? []).filter((each) => each.url !== url);
    const kept = { authorization, url, caller, json: new JsonText<Caller>(JSON.stringify(caller)), holds };
    this.#byToken.set(key, [kept, ...others.slice(0, URLS_PER_TOKEN - 1)]);
  }
}

/** Of what a check rests on, mostly the agent. */
const OVERHEAD = 4096;
const URLS_PER_TOKEN = 8;

/** The end of the signature, which only the token's holder knows. Hashing the whole token would cost a tenth of the check. */
function keyOf(authorization: string): string {
  return authorization.slice(-32);
}
