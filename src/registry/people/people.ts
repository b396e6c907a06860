import type { Basis } from '../../core/access/basis.js';
import type { Actor, Personhood } from '../../core/agent/actors.js';
import type { Query, Reply } from '../../core/api/operations.js';
import type { Person } from '../../core/api/replies.js';
import { digest } from '../../core/encoding/bytes.js';
import { canonicalJson, type JsonObject } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import type { TrustedIssuer } from '../../core/issuers/record.js';
import { HOUR, LIMITS, SECOND } from '../../core/limits.js';
import { orgOfPerson } from '../../core/people/names.js';
import { notePerson, PERSON_CHANGES, personNotFound } from '../../core/people/person.js';
import {
  describesPerson,
  foldPersonName,
  issuedAtOf,
  type Profile,
  profileIn,
} from '../../core/people/profile.js';
import type { PersonRecord } from '../../core/people/records.js';
import type { PeopleSettings } from '../../core/people/requests.js';
import { Allowance } from '../../core/time/allowance.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../context.js';
import type { Issuers } from '../issuers/issuers.js';
import { type ProfileRefusal, Profiles, type StoredProfile } from './profiles.js';

const REFUSALS: Readonly<Record<ProfileRefusal, string>> = {
  name_taken:
    'belongs to another account at the issuer. An admin can free it with `agent-registry person erase`',
  too_many_names:
    'is one name too many for this account. An admin can start it afresh with `agent-registry person erase`',
  outdated: 'was erased after this JWT was issued. Sign in again',
};

/** Those who have signed in at the issuer that has people. */
export class People {
  readonly #profiles: Profiles;
  readonly #newcomers: Allowance;
  readonly #changes: Allowance;

  constructor(
    private readonly context: Context,
    private readonly issuers: Issuers,
  ) {
    this.#profiles = new Profiles(context.store);
    this.#newcomers = new Allowance(LIMITS.newPeoplePerHour, HOUR, context.clock);
    this.#changes = new Allowance(LIMITS.profileChangesPerHour, HOUR, context.clock);
  }

  /** Takes her name and groups from a JWT that has been checked. It resolves once the log has told of any change. */
  async signIn(id: string, claims: JsonObject, issuer: TrustedIssuer): Promise<Personhood> {
    const { people } = issuer;
    if (!people) return {};
    const isKnown = (await this.context.log.records.get('person', id)) !== undefined;
    const shown = profileIn(claims, people);
    const kept = 'whyNot' in shown ? shown : await this.#keep(id, shown, digestOf(issuer, people), isKnown);
    if (!('whyNot' in kept)) {
      await this.#logChanges(id, kept, isKnown);
      return { person: id };
    }
    // Her groups are those of her newest JWT, also when that one gives her none.
    const issuedAt = isKnown && describesPerson(claims, people) ? issuedAtOf(claims) : undefined;
    const left = issuedAt === undefined ? undefined : await this.#profiles.withdraw(id, issuedAt);
    if (left) await this.#logChanges(id, left, isKnown);
    return { whyNoPerson: kept.whyNot };
  }

  async #keep(
    id: string,
    shown: Profile,
    settings: string,
    isKnown: boolean,
  ): Promise<StoredProfile | { whyNot: string }> {
    const kept = await this.#profiles.keep(id, shown, settings, () => {
      if (isKnown ? this.#changes.spend(id) : this.#newcomers.spend('')) return;
      throw new RegistryError('rate_limited', 'Too many sign-ins have brought news. Try again later.', {
        retry_after: 60,
      });
    });
    return typeof kept === 'string' ? { whyNot: `${quote(shown.name)} ${REFUSALS[kept]}.` } : kept;
  }

  async #logChanges(id: string, { changes, logged }: StoredProfile, isKnown: boolean): Promise<void> {
    const { org, log } = this.context;
    if (isKnown && logged === changes) return;
    await log.commit(
      async (transaction) => {
        const before = await transaction.get('person', id);
        // Her first requests may come together, and no cache knows of her yet.
        if (before && !isKnown && changes === 1) return;
        await transaction.append(notePerson(id, before, { org, actor: 'node', now: transaction.now }));
      },
      { urgent: isKnown },
    );
    await this.#profiles.markLogged(id, changes);
  }

  /** The ID that `nameOrId` stands for, if any. An ID is given back unchecked, as it may be a partner's. */
  async idOf(nameOrId: string): Promise<string | undefined> {
    return orgOfPerson(nameOrId) === undefined ? this.#profiles.holderOf(nameOrId.trim()) : nameOrId;
  }

  async nameOf(id: string): Promise<string | undefined> {
    return (await this.#profiles.get(id))?.name;
  }

  async get(nameOrId: string, basis?: Basis): Promise<Person> {
    const { log, writes } = this.context;
    const { size } = log;
    const id = await this.idOf(nameOrId);
    const person = id && (await log.records.get('person', id));
    if (!person) throw personNotFound(nameOrId);
    basis?.restOn(() => !writes.since(size, 'person', id) && !writes.since(size, 'issuer'));
    return this.#view(person);
  }

  async list({ q = '', group, status, ...paging }: Query<'listPeople'>): Promise<Reply<'listPeople'>> {
    const part = foldPersonName(q.trim());
    const { items: people, ...more } = await this.context.listings.page(
      'person',
      [],
      paging,
      async (record) => {
        const person = await this.#view(record);
        const isNamed = (person.name ?? '').includes(part) || person.id === part;
        const isWanted = (!status || person.status === status) && (!group || person.groups.includes(group));
        return isNamed && isWanted ? person : undefined;
      },
    );
    return { people, ...more };
  }

  /** Doing it again changes nothing, so a caller can ask for the confirmation again. */
  async change(
    verb: keyof typeof PERSON_CHANGES,
    nameOrId: string,
    actor: Actor,
    reason?: string,
  ): Promise<Person> {
    const { org, log } = this.context;
    const { id, status, consents } = await this.get(nameOrId);
    if (verb === 'erase' && status === 'erased' && consents === 0) return this.get(id);
    await log.commit(
      async (transaction) => {
        const person = (await transaction.get('person', id)) as PersonRecord;
        const change = await PERSON_CHANGES[verb](
          person,
          { org, actor, now: transaction.now },
          transaction,
          reason,
        );
        if (change) await transaction.append(change);
      },
      { urgent: verb !== 'unsuspend' },
    );
    if (verb === 'erase') await this.#profiles.erase(id, this.context.clock.now());
    return this.get(id);
  }

  async #view({ id, suspended_at, consents, created_at }: PersonRecord): Promise<Person> {
    const profile = await this.#profiles.get(id);
    const until = profile && (await this.#untilOf(profile));
    const isCurrent = until !== undefined && this.context.clock.now() < until;
    return {
      id,
      name: profile?.name ?? null,
      groups: profile?.groups ?? [],
      omits_groups: profile?.omitsGroups ?? false,
      status: suspended_at ? 'suspended' : isCurrent ? 'active' : profile ? 'lapsed' : 'erased',
      signed_in_at: profile ? formatTime(profile.issuedAt) : null,
      until: until === undefined ? null : formatTime(until),
      suspended_at,
      consents: consents.length,
      created_at,
    };
  }

  async #untilOf({ issuedAt, settings }: StoredProfile): Promise<number | undefined> {
    const issuer = (await this.issuers.trusted()).find(({ people }) => people);
    if (!issuer?.people || digestOf(issuer, issuer.people) !== settings) return undefined;
    return issuedAt + issuer.people.recheck * SECOND;
  }
}

/** A profile that was read under other claims, at another issuer, or before this one's removal, says nothing of her now. */
function digestOf(
  { url, created_at }: TrustedIssuer,
  { recheck: _recheck, ...claims }: PeopleSettings,
): string {
  return digest(canonicalJson([url, created_at, claims])).slice(-16);
}
