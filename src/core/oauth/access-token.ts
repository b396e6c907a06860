/** Access tokens (RFC 9068), as this organisation's own doors read them. */
import { errors, jwtVerify } from 'jose';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { type Principal, parsePrincipal } from '../access/principal.js';
import { invalidToken } from '../agent/jwt.js';
import type { Right, TokenIssuer } from '../api/replies.js';
import { splitJws } from '../crypto/jws.js';
import type { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { coveredBy, covers, isPattern } from '../names/capabilities.js';
import { orgOfPerson } from '../people/names.js';

export const ACCESS_TOKEN_TYPE = 'at+jwt';

const AccessClaims = z.object({
  iss: z.string(),
  sub: z.string(),
  aud: z.string(),
  client_id: z.string(),
  iat: z.number(),
  exp: z.number(),
  jti: z.string(),
  scope: z.string(),
  /** Rights that have a condition, a constraint or a limit on resources. Only a verifier that enforces those may honour them. */
  limited_scope: z.string().optional(),
  /** The fingerprint of the agent's key that obtained it. */
  agent_key: z.string().optional(),
  /** The same in a person's token. Release 2 needs `agent_key`, so it refuses one, and never takes it for the agent's own. */
  actor_key: z.string().optional(),
  /** Set in a person's token, whose `sub` is her ID. */
  consent_id: z.string().optional(),
  /** With it, a door may ask the node about that consent. */
  facts_key: z.string().optional(),
  delegation_id: z.string().optional(),
  act: z.record(z.string(), z.unknown()).optional(),
  cnf: z.object({ jkt: z.string() }).optional(),
});
export type AccessClaims = z.output<typeof AccessClaims>;

export interface AccessToken {
  kid: string;
  claims: AccessClaims;
  principal: Principal;
  /** `scope` and `limited_scope` together. */
  capabilities: string[];
}

/** Is told when the issuer that it gave before knows no such key, since keys roll over. */
type IssuerSource = (isStale: boolean) => Promise<TokenIssuer> | TokenIssuer;

/** Verifies the access tokens of one issuer. What it remembers says nothing about another's, so never share one. */
export class AccessTokenVerifier {
  /** That a signature verified stays true, so a client's later calls cost no cryptography. */
  readonly #verified = new LRUCache<string, AccessToken>({ max: LIMITS.checkedAccessTokens });

  constructor(private readonly issuerOf: IssuerSource) {}

  hasVerified(secret: string): boolean {
    return this.#verified.has(secret);
  }

  async verify(secret: string, now: number): Promise<AccessToken> {
    const known = this.#verified.get(secret);
    const kid = known?.kid ?? splitJws(secret)?.header.kid;
    let issuer = await this.issuerOf(false);
    if (!issuer.keys.some((key) => key.kid === kid)) issuer = await this.issuerOf(true);
    const key = issuer.keys.find((key) => key.kid === kid);
    if (!key) throw notOurs();

    const token = known ?? (await readToken(secret, key, issuer.issuer, now));
    if (!known) this.#verified.set(secret, token);
    if (token.claims.iss !== issuer.issuer) throw notOurs();
    if (token.claims.exp * SECOND <= now) throw expired();
    return token;
  }
}

async function readToken(
  secret: string,
  key: TokenIssuer['keys'][number],
  issuer: string,
  now: number,
): Promise<AccessToken> {
  try {
    const terms = { algorithms: [key.alg], typ: ACCESS_TOKEN_TYPE, issuer, currentDate: new Date(now) };
    const claims = AccessClaims.parse((await jwtVerify(secret, key, terms)).payload);
    const capabilities = scopeIn(`${claims.scope} ${claims.limited_scope ?? ''}`);
    return { kid: key.kid, claims, principal: principalIn(claims), capabilities };
  } catch (error) {
    throw error instanceof errors.JWTExpired ? expired() : notOurs();
  }
}

function principalIn({ client_id, sub, consent_id }: AccessClaims): Principal {
  if (consent_id === undefined) return parsePrincipal(client_id, '');
  // Whatever acts for her is of her own organisation.
  return { ...parsePrincipal(client_id, orgOfPerson(sub) ?? ''), person: sub };
}

function expired(): RegistryError {
  return invalidToken('The access token has expired. Get a new one');
}

export function notOurs(): RegistryError {
  return invalidToken(
    "The access token is not signed by a present key of this organisation's node. Get a new one",
  );
}

export function scopeIn(text: string): string[] {
  return text.split(' ').filter(Boolean);
}

/** The ID of the node's signing key that a token's key belongs to, and is retired with. */
export function signingKidOf({ kid }: AccessToken): string {
  return kid.split('.', 1)[0] as string;
}

/** What is left of `rights` within a token's capabilities. */
export function within(rights: Right[], capabilities: readonly string[]): Right[] {
  const isWhole = coveredBy(capabilities);
  if (rights.every(({ capability }) => isWhole(capability))) return rights;
  return rights.flatMap((right) => {
    if (isWhole(right.capability)) return right;
    // Only a pattern can be left in part.
    const parts = isPattern(right.capability)
      ? capabilities.filter((capability) => covers(right.capability, capability))
      : [];
    return parts.map((capability) => ({ ...right, capability }));
  });
}

/** A service's address. One that goes by a bare name, such as `api.acme.example`, is taken to serve HTTPS there. */
export function addressOf(audience: string): string {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(audience) ? audience : `https://${audience}`;
}

/** Whether a token for `resource` is meant for the service that goes by `audience`. */
export function liesUnder(resource: string, audience: string): boolean {
  if (resource === audience) return true;
  const base = addressOf(audience).replace(/\/+$/, '');
  if (!URL.canParse(resource) || !URL.canParse(base)) return false;
  const [inner, outer] = [new URL(resource), new URL(base)];
  const isSameHost = inner.protocol === outer.protocol && inner.host === outer.host;
  return isSameHost && `${inner.pathname}/`.startsWith(`${outer.pathname.replace(/\/$/, '')}/`);
}
