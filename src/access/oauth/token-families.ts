/**
 * A family is one sign-in of an app: its code, and the refresh tokens that follow from it, one after another.
 * A consent's families share one note, so that one write decides each race between replicas.
 */
import { createHmac, randomBytes } from 'node:crypto';
import { digest } from '../../core/encoding/bytes.js';
import { LIMITS } from '../../core/limits.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';

/** What the request for the code fixed. */
export interface FamilyTerms {
  clientId: string;
  /** PKCE's, by S256. */
  challenge: string;
  redirect: string;
  resource?: string;
  /** The thumbprint of the DPoP key that it is bound to. */
  jkt?: string;
  /** Whether the app must sign an assertion. */
  isConfidential: boolean;
}

/** A code or a refresh token, as `KIND.CONSENT.FAMILY.SECRET`. Only the digests of the last two are stored. */
export interface FamilyToken {
  kind: 'code' | 'refresh';
  consentId: string;
  /** All of a family's refresh tokens have it, so one that was used long ago is known without being kept. */
  family: string;
  secret: string;
}

interface Rotation {
  /** The digest of the secret that was used. With `salt`, that secret gives the next. */
  used: string;
  salt: string;
  at: number;
}

interface Family extends FamilyTerms {
  code: string;
  /** When it was made, or last used. */
  at: number;
  /** Absent until the code is used. `recent` has the rotations that may still be retried, oldest first. */
  refresh?: { family: string; secret: string; recent: Rotation[] };
}

interface StoredFamilies {
  /** The consent's end. */
  until: number;
  families: Family[];
}

export type Exchanged = { refreshToken: string } | { refusal: 'unknown' | 'reused' };

const PREFIXES = { code: 'aregc', refresh: 'aregr' } as const;

export class TokenFamilies {
  readonly #notes: Notes<StoredFamilies>;

  constructor(private readonly context: Pick<Context, 'org' | 'store' | 'clock'>) {
    this.#notes = new Notes(context.store, 'note:token-families', dueOf);
  }

  /** Gives the code of a new family. */
  async start(consent: { consent_id: string; until: string }, terms: FamilyTerms): Promise<string> {
    const [consentId, now] = [consent.consent_id, this.context.clock.now()];
    const code: FamilyToken = { kind: 'code', consentId, family: newSecret(), secret: newSecret() };
    const family = { ...terms, code: digestOfCode(code), at: now };
    await this.#notes.update(consentId, (before) => ({
      until: Date.parse(consent.until),
      families: bounded([...(before?.families ?? []), family], now),
    }));
    return write(code);
  }

  /** Undefined unless `text` has the form of a code or a refresh token. */
  read(text: string): FamilyToken | undefined {
    const [, prefix, consent, family = '', secret = ''] =
      /^(\w+)\.(cns_[0-9a-f]{24})\.([\w-]{43})\.([\w-]{43})$/.exec(text) ?? [];
    const kind = (['code', 'refresh'] as const).find((each) => PREFIXES[each] === prefix);
    return kind && { kind, consentId: `${consent}@${this.context.org}`, family, secret };
  }

  /** The terms of the family that `token` is of, and whether it has been used and may not be retried. */
  async termsOf(token: FamilyToken): Promise<(FamilyTerms & { isReused: boolean }) | undefined> {
    const stored = await this.#notes.get(token.consentId);
    const now = this.context.clock.now();
    const family = familyOf(token, stored, now);
    return family && { ...family, isReused: !stepOf(family, token, now) };
  }

  /** Uses `token` up, and gives the family's next refresh token. The first `jkt` binds the family. */
  async exchange(token: FamilyToken, jkt: string | undefined): Promise<Exchanged> {
    let outcome: Exchanged = { refusal: 'unknown' };
    await this.#notes.update(token.consentId, (stored) => {
      const now = this.context.clock.now();
      const family = familyOf(token, stored, now);
      const step = family && stepOf(family, token, now);
      outcome = step ? { refreshToken: write(step.next) } : { refusal: family ? 'reused' : 'unknown' };
      if (!stored || !step?.refresh) return undefined;
      const others = stored.families.filter((other) => other !== family);
      const changed = { jkt, ...(family as Family), refresh: step.refresh, at: now };
      return { ...stored, families: bounded([...others, changed], now) };
    });
    return outcome;
  }

  async sweep(): Promise<void> {
    await this.#notes.removeDue(this.context.clock.now(), LIMITS.writesPerCommit);
  }
}

/** `refresh` is what to store, if anything has changed. */
interface Step {
  next: FamilyToken;
  refresh?: Family['refresh'];
}

function stepOf(family: Family, token: FamilyToken, now: number): Step | undefined {
  return token.kind === 'code' ? redeem(family, token) : rotate(family, token, now);
}

/** The refresh tokens get a family of their own, since a code stays in the browser's history. */
function redeem({ refresh }: Family, { consentId }: FamilyToken): Step | undefined {
  if (refresh) return undefined;
  const next: FamilyToken = { kind: 'refresh', consentId, family: newSecret(), secret: newSecret() };
  return { next, refresh: { family: digest(next.family), secret: digest(next.secret), recent: [] } };
}

/** A retry is led to the family's present token, so that a family never forks and either reply may be kept. */
function rotate({ refresh }: Family, token: FamilyToken, now: number): Step | undefined {
  if (!refresh) return undefined;
  const used = digest(token.secret);
  const recent = refresh.recent.filter(({ at }) => now - at < LIMITS.refreshRetryMs);
  if (used === refresh.secret) {
    const rotation = { used, salt: newSecret(), at: now };
    const secret = successorOf(token.secret, rotation);
    const kept = [...recent, rotation].slice(-LIMITS.refreshRetryDepth);
    return { next: { ...token, secret }, refresh: { ...refresh, secret: digest(secret), recent: kept } };
  }
  if (!recent.some((rotation) => rotation.used === used)) return undefined;
  const since = refresh.recent.slice(refresh.recent.findIndex((rotation) => rotation.used === used));
  return { next: { ...token, secret: since.reduce(successorOf, token.secret) } };
}

function successorOf(secret: string, { salt }: Rotation): string {
  return createHmac('sha256', secret).update(salt).digest('base64url');
}

function familyOf(token: FamilyToken, stored: StoredFamilies | undefined, now: number): Family | undefined {
  const wanted = token.kind === 'code' ? digestOfCode(token) : digest(token.family);
  return stored?.families.find(
    (family) =>
      isAlive(family, now) && wanted === (token.kind === 'code' ? family.code : family.refresh?.family),
  );
}

function isAlive({ refresh, at }: Family, now: number): boolean {
  return refresh !== undefined || now < at + LIMITS.codeLifeMs;
}

/** Codes and used families are counted apart, so that sign-ins which nobody finishes push out none in use. */
function bounded(families: Family[], now: number): Family[] {
  const alive = families.filter((family) => isAlive(family, now));
  return [
    ...alive.filter(({ refresh }) => refresh).slice(-LIMITS.familiesPerConsent),
    ...alive.filter(({ refresh }) => !refresh).slice(-LIMITS.codesPerConsent),
  ];
}

function dueOf({ until, families }: StoredFamilies): number {
  return Math.max(0, ...families.map(({ refresh, at }) => (refresh ? until : at + LIMITS.codeLifeMs)));
}

function digestOfCode({ family, secret }: FamilyToken): string {
  return digest(family + secret);
}

function write({ kind, consentId, family, secret }: FamilyToken): string {
  return [PREFIXES[kind], consentId.split('@', 1)[0], family, secret].join('.');
}

function newSecret(): string {
  return randomBytes(32).toString('base64url');
}
