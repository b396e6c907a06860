import type { Actor } from '../../core/agent/actors.js';
import type { Body, Query, Reply } from '../../core/api/operations.js';
import { requireRevision } from '../../core/api/repeats.js';
import type * as replies from '../../core/api/replies.js';
import { sameJson, withoutUndefined } from '../../core/encoding/json.js';
import { messageOf, quote, RegistryError } from '../../core/errors.js';
import { hasStandardForm } from '../../core/issuers/claims.js';
import { parseClientSecret } from '../../core/issuers/client-secret.js';
import {
  NO_EXTENSIONS,
  packIssuer,
  type TrustedIssuer,
  unpackIssuer,
  withChanges,
} from '../../core/issuers/record.js';
import { ISSUER_SETTINGS } from '../../core/issuers/requests.js';
import { requireRoomForIssuer, requireSoundIssuer } from '../../core/issuers/soundness.js';
import type { VerbOf } from '../../core/log/actions.js';
import { changeOf } from '../../core/log/entry.js';
import type { RecordSource } from '../../core/records.js';
import { REMEDIES } from '../../core/remedies.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../context.js';
import { Publications } from './publications.js';
import { requireReadable } from './trials.js';

const DEFAULT_SCOPE = 'openid profile email';

/** The OpenID Connect issuers whose JWTs are credentials here. */
export class Issuers {
  #trusted: { size: number; issuers: TrustedIssuer[] } | undefined;
  readonly #publications = new Map<string, Publications>();
  /** Those being written now, which the store's index may not show yet. */
  readonly #writing: string[] = [];

  constructor(private readonly context: Context) {}

  async add(
    { reason, check, ...given }: Body<'addIssuer'>,
    actor: Actor,
    isRepeatable = false,
  ): Promise<replies.Issuer> {
    const { id, url } = given;
    requireSoundIssuer(given);
    if (check) await requireReadable(this.context, given);
    await this.#requireSecret(given.client_secret_file);
    const issuer = await this.#write('add', id, actor, reason, (before, time) => {
      if (isRepeatable && before && standsAsAsked(before, given)) return before;
      if (before && !before.removed_at)
        throw new RegistryError(
          'already_exists',
          `The issuer ${id} exists. Update it, or choose another ID.`,
        );
      // Otherwise the new issuer's subjects would pass for the old one's, in the log and towards their agents.
      if (before && before.url !== url)
        throw new RegistryError('already_exists', `The ID ${id} stands for ${before.url}. Choose another.`);
      const unset = { client_id: null, scope: null, jwks_url: null, jwks: null, removed_at: null };
      return {
        ...unset,
        ...NO_EXTENSIONS,
        ...withoutUndefined(given),
        standard_forms: given.rules.some(hasStandardForm),
        revision: 0,
        created_at: time,
        updated_at: time,
      } as TrustedIssuer;
    });
    return this.#viewAfterFetch(issuer);
  }

  async update(
    id: string,
    { reason, revision, ...given }: Body<'updateIssuer'>,
    actor: Actor,
  ): Promise<replies.Issuer> {
    const changes = withoutUndefined(given);
    if (Object.keys(changes).length === 0)
      throw new RegistryError('invalid_request', `Give at least one of ${ISSUER_SETTINGS.join(', ')}.`);
    await this.#requireSecret(given.client_secret_file);
    const issuer = await this.#write('update', id, actor, reason, (stored) => {
      const before = inUse(id, stored);
      requireRevision(`the issuer ${id}`, revision, before.revision);
      return withChanges(before, changes);
    });
    return this.#viewAfterFetch(issuer);
  }

  async remove(id: string, actor: Actor): Promise<replies.Issuer> {
    return this.#view(
      await this.#write('remove', id, actor, undefined, (before, time) =>
        before?.removed_at ? before : { ...inUse(id, before), removed_at: time },
      ),
    );
  }

  async get(id: string): Promise<replies.Issuer> {
    return this.#view(inUse(id, await read(this.context.log.records, id)));
  }

  async list({ status, ...paging }: Query<'listIssuers'>): Promise<Reply<'listIssuers'>> {
    const { values, ...more } = await this.context.log.records.page(
      'issuer',
      status === 'all' ? [] : ['live'],
      paging,
    );
    return { issuers: values.map((issuer) => this.#view(unpackIssuer(issuer))), ...more };
  }

  async signIns(): Promise<replies.SignIn[]> {
    const describe = async (issuer: TrustedIssuer, client_id: string): Promise<replies.SignIn> => {
      const { id, url, audience, audience_claim, client_secret_file, scope } = issuer;
      const shown = {
        ...{ id, url, client_id, audience, scope: scope ?? DEFAULT_SCOPE },
        ...(audience_claim && { audience_claim }),
        ...(client_secret_file && { through_node: true as const }),
        ...(issuer.people && { people: true as const }),
      };
      try {
        const { jwks_uri: _keys, ...metadata } = await this.publicationsOf(issuer).discovery.getUnlessDown();
        const { authorization_endpoint, token_endpoint } = metadata;
        if (!authorization_endpoint || !token_endpoint)
          throw new Error(`The issuer ${id} names no HTTPS endpoints at which to sign in.`);
        return { ...shown, metadata: { ...metadata, authorization_endpoint, token_endpoint }, problem: null };
      } catch (error) {
        return { ...shown, metadata: null, problem: messageOf(error) };
      }
    };
    const issuers = await this.trusted();
    return Promise.all(issuers.flatMap((each) => (each.client_id ? [describe(each, each.client_id)] : [])));
  }

  async trusted(): Promise<TrustedIssuer[]> {
    const { log, writes } = this.context;
    if (this.#trusted && !writes.since(this.#trusted.size, 'issuer')) return this.#trusted.issuers;
    const { size } = log;
    const issuers: TrustedIssuer[] = [];
    // The record decides, not the index: `audit verify` vouches for records.
    for await (const { value } of log.records.scan('issuer', { terms: [['live']] }))
      if (!value.removed_at) issuers.push(unpackIssuer(value));
    this.#trusted = { size, issuers };
    for (const id of this.#publications.keys())
      if (!issuers.some((issuer) => issuer.id === id)) this.#publications.delete(id);
    return issuers;
  }

  /** A change of rules keeps the keys, so it can be made during an outage. */
  publicationsOf({ id, url, jwks_url, jwks }: TrustedIssuer): Publications {
    const source = { id, url, jwks_url, jwks };
    const known = this.#publications.get(id);
    if (known && sameJson(known.source, source)) return known;
    const publications = new Publications(this.context, source);
    this.#publications.set(id, publications);
    return publications;
  }

  async #write(
    action: VerbOf<'issuer'>,
    id: string,
    actor: Actor,
    reason: string | undefined,
    decide: (before: TrustedIssuer | undefined, time: string) => TrustedIssuer,
  ): Promise<TrustedIssuer> {
    this.#writing.push(id);
    const written = this.context.log.commit(
      async (transaction) => {
        const before = await read(transaction, id);
        const time = formatTime(transaction.now);
        const after = decide(before, time);
        if (after === before) return after;
        const value = { ...after, revision: (before?.revision ?? 0) + 1, updated_at: time };
        if (!value.removed_at) await this.#requireSound(value, transaction);
        await transaction.append(
          changeOf(`issuer.${action}`, actor, [{ kind: 'issuer', id, value: packIssuer(value) }], reason),
        );
        return value;
      },
      { urgent: true },
    );
    return written.finally(() => this.#writing.splice(this.#writing.indexOf(id), 1));
  }

  async #requireSecret(name: string | null | undefined): Promise<void> {
    if (!name) return;
    await this.context.secrets.read(name, parseClientSecret).catch((error) => {
      throw new RegistryError('invalid_request', messageOf(error), { field: 'client_secret_file' });
    });
  }

  async #requireSound(issuer: TrustedIssuer, source: RecordSource): Promise<void> {
    requireSoundIssuer(issuer);
    for (const [at, rule] of issuer.rules.entries()) {
      if ('owner' in rule && !(await source.get('owner', rule.owner))) {
        const detail = `There is no owner ${quote(rule.owner)}. An admin ${REMEDIES.addOwner.http}.`;
        throw new RegistryError('invalid_request', detail, { field: `rules.${at}.owner` });
      }
    }
    const ids = new Set([...(await this.trusted()).map(({ id }) => id), ...this.#writing]);
    const found = await Promise.all([...ids].map((id) => read(source, id)));
    const others = found.flatMap((other) =>
      other && !other.removed_at && other.id !== issuer.id ? [other] : [],
    );
    requireRoomForIssuer(issuer, others);
  }

  /** An issuer that is down is still saved: the admin may be removing a rule. */
  async #viewAfterFetch(issuer: TrustedIssuer): Promise<replies.Issuer> {
    await this.publicationsOf(issuer)
      .keys.get()
      .catch(() => {});
    return this.#view(issuer);
  }

  #view({ standard_forms: _forms, ...issuer }: TrustedIssuer): replies.Issuer {
    return { ...issuer, problem: this.#publications.get(issuer.id)?.problem ?? null };
  }
}

function standsAsAsked(issuer: TrustedIssuer, asked: object): boolean {
  const settingsOf = (fields: object): unknown[] =>
    ['url', ...ISSUER_SETTINGS].map((name) => (fields as Record<string, unknown>)[name] ?? null);
  return !issuer.removed_at && sameJson(settingsOf(issuer), settingsOf(asked));
}

async function read(source: RecordSource, id: string): Promise<TrustedIssuer | undefined> {
  const record = await source.get('issuer', id);
  return record && unpackIssuer(record);
}

function inUse(id: string, issuer: TrustedIssuer | undefined): TrustedIssuer {
  if (issuer && !issuer.removed_at) return issuer;
  throw new RegistryError('not_found', `There is no issuer ${quote(id)}. List the issuers to see their IDs.`);
}
