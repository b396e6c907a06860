import type { JWTVerifyGetKey } from 'jose';
import { LRUCache } from 'lru-cache';
import { type Bearer, givenBy, type Personhood, personSuspended } from '../../core/agent/actors.js';
import { invalidToken, readJwt, type UnverifiedJwt } from '../../core/agent/jwt.js';
import type { IssuerVerdict } from '../../core/api/replies.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import { mismatchOf, TOO_MANY_GROUPS } from '../../core/issuers/claims.js';
import { isAddressedTo } from '../../core/issuers/jwts.js';
import type { TrustedIssuer } from '../../core/issuers/record.js';
import type { IssuerChanges } from '../../core/issuers/requests.js';
import type { Rule } from '../../core/issuers/rules.js';
import { LIMITS } from '../../core/limits.js';
import { personIdOf } from '../../core/people/names.js';
import { profileIn } from '../../core/people/profile.js';
import type { Context } from '../context.js';
import type { People } from '../people/people.js';
import type { CachedDocument } from './cached-document.js';
import type { Issuers } from './issuers.js';
import { messageForAdmin } from './publications.js';
import { trialOf } from './trials.js';
import { displayNameOf, verifyIssuerJwt } from './verify.js';

const SEE_WHY = 'An admin can see why with `agent-registry issuer test`.';

/** A JWT that has been checked, and what that rested on. */
export interface SignedIn {
  bearer: Bearer;
  /** Whether the JWT would still give this bearer. It never waits. */
  holds(): boolean;
}

/** Turns issuers' JWTs into roles and people. */
export class SignIns {
  readonly #seen = new LRUCache<string, SignedIn>({ maxSize: LIMITS.seenJwts, sizeCalculation: () => 1 });

  constructor(
    private readonly context: Context,
    private readonly issuers: Issuers,
    private readonly people: People,
  ) {}

  /** `hash` is the JWT's, which itself is never kept. */
  peek(hash: string): SignedIn | undefined {
    const seen = this.#seen.get(hash);
    return seen?.holds() ? seen : undefined;
  }

  async identify(text: string, hash: string, jwt: UnverifiedJwt): Promise<SignedIn> {
    // A fetch of keys can take seconds, in which a rule can go.
    for (let reading = 0; reading < LIMITS.readings; reading++) {
      const { size } = this.context.log;
      const issuer = await this.#issuerOf(jwt);
      const signedIn = await this.#check(text, jwt, issuer, size, (id) =>
        this.people.signIn(id, jwt.claims, issuer),
      );
      if (!signedIn.holds()) continue;
      this.#seen.set(hash, signedIn);
      return signedIn;
    }
    throw new RegistryError('unavailable', 'The issuers keep changing. Try again.', { retry_after: 1 });
  }

  /** The rules are shown even for a JWT that is refused, so that one which has just expired still helps. */
  async test(text: string, changes?: IssuerChanges): Promise<IssuerVerdict> {
    const verdict: IssuerVerdict = {
      ...{ accepted: false, issuer: null, subject: null, name: null },
      ...{ rule: null, role: null, person: null, why_no_person: null, problem: null, rules: [] },
    };
    try {
      const jwt = readJwt(text);
      if (!jwt) throw invalidToken('This is not a JWT: that is three parts in base64url, joined by dots');
      const { claims } = jwt;
      verdict.subject = typeof claims.sub === 'string' ? claims.sub : null;
      verdict.name = displayNameOf(claims) ?? null;
      const saved = await this.#issuerOf(jwt);
      const { issuer, publications } = trialOf(
        this.context,
        saved,
        this.issuers.publicationsOf(saved),
        changes,
      );
      verdict.issuer = issuer.id;
      verdict.rules = issuer.rules.map((rule, at) => ({
        rule: at + 1,
        role: rule.role,
        mismatch: mismatchOf(rule, claims, !issuer.standard_forms),
      }));
      Object.assign(verdict, this.#personIn(claims, issuer));
      // A test stores nothing of her.
      const asPerson = async (id: string): Promise<Personhood> => (verdict.person ? { person: id } : {});
      const { bearer } = await this.#check(text, jwt, issuer, this.context.log.size, asPerson, publications);
      const rule = verdict.rules.find(({ mismatch }) => mismatch === null)?.rule ?? null;
      return { ...verdict, accepted: true, rule, role: bearer.role };
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      return { ...verdict, problem: messageForAdmin(error).replace(` ${SEE_WHY}`, '') };
    }
  }

  #personIn(claims: JsonObject, { people }: TrustedIssuer): Partial<IssuerVerdict> {
    const profile = people && profileIn(claims, people);
    if (!profile) return {};
    return 'whyNot' in profile
      ? { why_no_person: profile.whyNot }
      : { person: { name: profile.name, groups: profile.groups } };
  }

  async #issuerOf({ issuer: url, claims }: UnverifiedJwt): Promise<TrustedIssuer> {
    const named = (await this.issuers.trusted()).filter((issuer) => issuer.url === url);
    const issuer = named.find((each) => isAddressedTo(each, claims)) ?? named[0];
    if (issuer) return issuer;
    throw invalidToken(`This node trusts no issuer at ${quote(url, 200)}, which is the JWT's "iss"`);
  }

  /** `size` is the log's, from before `issuer` was read. */
  async #check(
    text: string,
    jwt: UnverifiedJwt,
    issuer: TrustedIssuer,
    size: number,
    asPerson: (id: string) => Promise<Personhood>,
    { keys } = this.issuers.publicationsOf(issuer),
  ): Promise<SignedIn> {
    const { org, clock, log } = this.context;
    const { keySet, subject, expiresAt } = await verifyIssuerJwt(text, jwt, issuer, keys, clock);
    // A suspension holds at every issuer with this URL, and after people are taken off it.
    const id = personIdOf(org, issuer.url, subject);
    if ((await log.records.get('person', id))?.suspended_at) throw personSuspended();
    const personhood = await asPerson(id);
    const basis = { size, expiresAt, keys, keySet, person: id };

    const mismatch = (rule: Rule): string | null => mismatchOf(rule, jwt.claims, !issuer.standard_forms);
    const at = issuer.rules.findIndex((rule) => mismatch(rule) === null);
    const rule = issuer.rules[at];
    const name = displayNameOf(jwt.claims);
    if (!rule && personhood.person)
      return {
        bearer: { kind: 'person', role: null, name: id, person: id, expiresAt },
        holds: whileUnchanged(this.context, basis),
      };
    if (!rule) {
      const cause =
        personhood.whyNoPerson ??
        (issuer.rules.map(mismatch).includes(TOO_MANY_GROUPS) ? TOO_MANY_GROUPS : SEE_WHY);
      throw new RegistryError(
        'forbidden',
        `No rule of the issuer ${issuer.id} gives ${quote(name ?? subject)} a role. ${cause}`,
      );
    }
    if ('owner' in rule && (await log.records.get('owner', rule.owner))?.disabled !== false)
      throw new RegistryError('forbidden', `The owner ${quote(rule.owner)} is disabled.`);

    const authority = { ...givenBy(rule), rule: at + 1, revision: issuer.revision, ...(name && { name }) };
    return {
      bearer: {
        kind: 'issuer',
        role: rule.role,
        name: `oidc:${issuer.id}:${subject}`,
        authority,
        expiresAt,
        ...personhood,
      },
      holds: whileUnchanged(this.context, { ...basis, owner: authority.owner }),
    };
  }
}

/** What a checked JWT rests on. */
interface SignInBasis {
  size: number;
  expiresAt: number;
  keys: CachedDocument<JWTVerifyGetKey>;
  keySet: JWTVerifyGetKey;
  person: string;
  owner?: string;
}

/** This is a function of its own, so that the check does not keep the JWT in memory. */
function whileUnchanged({ clock, writes }: Context, basis: SignInBasis): () => boolean {
  const { size, expiresAt, keys, keySet, person, owner } = basis;
  return () =>
    clock.now() < expiresAt &&
    !writes.since(size, 'issuer') &&
    !writes.since(size, 'person', person) &&
    (owner === undefined || !writes.since(size, 'owner', owner)) &&
    keys.peek() === keySet;
}
