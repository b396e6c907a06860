import type { Basis } from '../../core/access/basis.js';
import type { Actor } from '../../core/agent/actors.js';
import type { Query, Reply } from '../../core/api/operations.js';
import { madeEarlier, newRecordId } from '../../core/api/repeats.js';
import type { Consent, GivenConsent } from '../../core/api/replies.js';
import { fullName } from '../../core/delegation/token.js';
import { digest } from '../../core/encoding/bytes.js';
import { sameJson } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { HOUR, LIMITS, SECOND } from '../../core/limits.js';
import { parseLocalId } from '../../core/names/names.js';
import { addConsent, consentNotFound, endConsent, endOfConsent } from '../../core/people/consent.js';
import { signConsent } from '../../core/people/consent-token.js';
import { appIdIn } from '../../core/people/names.js';
import type { ConsentRecord } from '../../core/people/records.js';
import type { ConsentStanding } from '../../core/people/standing.js';
import { Allowance } from '../../core/time/allowance.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../context.js';
import type { People } from './people.js';

/** `to` is as consents store it. `until` is in Unix milliseconds. */
export type WantedConsent = Pick<ConsentRecord, 'to' | 'at' | 'capabilities' | 'service'> & {
  until?: number;
};

/** What this organisation's people let act for them. */
export class Consents {
  readonly #given: Allowance;
  /** A consent from before the log had this many entries came back with a restore. */
  #restoredSize = 0;

  constructor(
    private readonly context: Context,
    private readonly people: People,
  ) {
    this.#given = new Allowance(LIMITS.consentsPerHour, HOUR, context.clock);
  }

  async add(person: string, wanted: WantedConsent, idempotencyKey?: string): Promise<GivenConsent> {
    const { org, log } = this.context;
    if ((await this.people.get(person)).status !== 'active')
      throw new RegistryError('invalid_token', 'Your sign-in is too old to give a consent. Sign in again.');
    if (!this.#given.spend(person))
      throw new RegistryError(
        'rate_limited',
        `A person gives at most ${LIMITS.consentsPerHour} consents an hour.`,
        { retry_after: 60 },
      );
    const id = `${newRecordId('cns', person, idempotencyKey)}@${org}`;
    const { consent, token } = await log.commit(async (transaction) => {
      const { now } = transaction;
      const earlier = await transaction.get('consent', id);
      if (earlier) return { consent: earlier, token: this.#tokenAgain(earlier, wanted) };
      const terms = { ...wanted, consent_id: id, until: formatTime(endOf(wanted.until, now)) };
      const token = this.#sign({ ...terms, person, created_at: formatTime(now) });
      const asked = { ...terms, token_digest: digest(token) };
      await transaction.append(await addConsent(asked, { org, actor: person, now }, transaction));
      return { consent: (await transaction.get('consent', id)) as ConsentRecord, token };
    });
    return { ...(await this.#view(consent)), token };
  }

  /** Revoking one again changes nothing, so a caller can ask for the confirmation again. */
  async revoke(id: string, actor: Actor, reason?: string): Promise<Consent> {
    return this.#view(await this.#end(id, 'revoked', actor, reason));
  }

  async get(id: string, basis?: Basis): Promise<Consent> {
    const consent = await this.#read(id, basis);
    if (!consent) throw consentNotFound(id);
    return this.#view(consent, basis);
  }

  /** `mayShow` leaves out those that the reader may not see. */
  async list(
    { person, to, status = 'open', ...paging }: Query<'listConsents'>,
    mayShow: (consent: ConsentRecord) => Promise<boolean> | boolean = () => true,
  ): Promise<Reply<'listConsents'>> {
    const { org, listings } = this.context;
    const terms = [
      ...(person === undefined ? [] : [[`person=${await this.people.idOf(person)}`]]),
      ...(to === undefined ? [] : [[`to=${appIdIn(to) === undefined ? parseLocalId(to, org) : to}`]]),
      ...(status === 'all' ? [] : [['open']]),
    ];
    const { items: consents, ...more } = await listings.page('consent', terms, paging, async (record) => {
      const consent = (await mayShow(record)) ? await this.#view(record) : undefined;
      return status === 'all' || consent?.status === 'active' || consent?.status === 'lapsed'
        ? consent
        : undefined;
    });
    return { consents, ...more };
  }

  /** This node's word on a consent, or null if it gave none. Time alone ends an active one, at `terms.until`. */
  async standing(id: string, basis: Basis): Promise<ConsentStanding | null> {
    const consent = await this.#read(id, basis);
    return consent ? this.#standingOf(consent, basis) : null;
  }

  /** From now on it honours no consent that the first `size` entries gave, although its end has yet to be logged. */
  distrustBefore(size: number): void {
    this.#restoredSize = Math.max(this.#restoredSize, size);
  }

  /** Logs the consents that have run out, so that a clock which is put back revives none. */
  async sweep(): Promise<void> {
    const { store, clock } = this.context;
    const due = await store.due('consent', clock.now(), LIMITS.writesPerCommit);
    await Promise.all(due.map(({ id }) => this.#end(id, 'expired', 'node')));
  }

  #read(id: string, basis: Basis | undefined): Promise<ConsentRecord | undefined> {
    const { log, writes } = this.context;
    const { size } = log;
    basis?.restOn(() => !writes.since(size, 'consent', id));
    return log.records.get('consent', id);
  }

  async #standingOf(read: ConsentRecord, basis?: Basis): Promise<ConsentStanding> {
    const { log, writes, clock } = this.context;
    const restoredSize = this.#restoredSize;
    basis?.restOn(() => this.#restoredSize === restoredSize);
    const stored = restoredSize > 0 ? await log.records.read('consent', read.consent_id) : undefined;
    if (stored && !stored.value.ended && stored.version < restoredSize)
      return { status: 'revoked', terms: null };
    const consent = stored?.value ?? read;
    const { size } = log;
    const appId = appIdIn(consent.to);
    if (appId !== undefined) basis?.restOn(() => !writes.since(size, 'app', appId));
    const app = appId === undefined ? undefined : await log.records.get('app', appId);
    const end = endOfConsent(consent, app, clock.now());
    if (end) return { status: end, terms: null };

    const { id, name, groups, status, until: recheckAt } = await this.people.get(consent.person, basis);
    if (status !== 'active' || name === null || recheckAt === null) return { status: 'lapsed', terms: null };
    const until = Math.min(Date.parse(consent.until), Date.parse(recheckAt));
    basis?.restOn(() => clock.now() < until);
    const { consent_id, at, capabilities, service, token_digest } = consent;
    const terms = { consent_id, at, capabilities, service, token_digest, until: formatTime(until) };
    return { status, terms: { ...terms, to: this.#actorOf(consent), person: { id, name, groups } } };
  }

  #actorOf({ to }: Pick<ConsentRecord, 'to'>): string {
    return appIdIn(to) === undefined ? fullName({ id: to, org: this.context.org }) : to;
  }

  #sign(
    consent: Pick<ConsentRecord, 'consent_id' | 'person' | 'to' | 'at' | 'created_at' | 'until'>,
  ): string {
    const { org, log } = this.context;
    const seconds = (time: string): number => Math.floor(Date.parse(time) / SECOND);
    const names = { iss: org, sub: consent.person, aud: consent.at, jti: consent.consent_id };
    const times = { iat: seconds(consent.created_at), exp: seconds(consent.until) };
    return signConsent({ ...names, ...times, may_act: { sub: this.#actorOf(consent) } }, log.signer);
  }

  /** An Ed25519 signature is the same each time, so a repeated request gets its token although none is stored. */
  #tokenAgain(earlier: ConsentRecord, { to, at, capabilities }: WantedConsent): string {
    const token = this.#sign(earlier);
    const isSame = sameJson([to, at, capabilities], [earlier.to, earlier.at, earlier.capabilities]);
    if (!earlier.ended && isSame && digest(token) === earlier.token_digest) return token;
    throw madeEarlier(`the consent ${earlier.consent_id}`, earlier.ended !== null);
  }

  #end(id: string, how: 'revoked' | 'expired', actor: Actor, reason?: string): Promise<ConsentRecord> {
    const { org, log } = this.context;
    return log.commit(
      async (transaction) => {
        const before = await transaction.get('consent', id);
        if (!before) throw consentNotFound(id);
        const change = await endConsent(
          before,
          how,
          { org, actor, now: transaction.now },
          transaction,
          reason,
        );
        if (change) await transaction.append(change);
        return (await transaction.get('consent', id)) as ConsentRecord;
      },
      { urgent: how === 'revoked' },
    );
  }

  async #view(consent: ConsentRecord, basis?: Basis): Promise<Consent> {
    const { app_listing: _listing, token_digest: _digest, ended, ...shown } = consent;
    const { status, terms } = await this.#standingOf(consent, basis);
    const person_name = terms?.person.name ?? (await this.people.nameOf(consent.person)) ?? null;
    return { ...shown, person_name, status, ended_at: ended?.at ?? null };
  }
}

/** A client that asks for the longest life by a clock that is a little ahead gets just that. */
function endOf(asked: number | undefined, now: number): number {
  const latest = now + LIMITS.consentLifeMs;
  return asked !== undefined && asked > latest + LIMITS.clockSkewMs
    ? asked
    : Math.min(asked ?? latest, latest);
}
