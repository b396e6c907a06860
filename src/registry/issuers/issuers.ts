import type { Actor } from '../../core/agent/actors.js';
import type { Body, Reply } from '../../core/api/operations.js';
import type { Paging } from '../../core/api/paging.js';
import { requireRevision } from '../../core/api/repeats.js';
import type * as replies from '../../core/api/replies.js';
import { sameJson, withoutUndefined } from '../../core/encoding/json.js';
import { messageOf, quote, RegistryError } from '../../core/errors.js';
import { ISSUER_SETTINGS } from '../../core/issuers/requests.js';
import { LIMITS } from '../../core/limits.js';
import type { VerbOf } from '../../core/log/actions.js';
import { changeOf } from '../../core/log/entry.js';
import type { IssuerRecord, RecordSource } from '../../core/records.js';
import { REMEDIES } from '../../core/remedies.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../context.js';
import { Publications } from './publications.js';
import { requireReadable } from './trials.js';

const DEFAULT_SCOPE = 'openid profile email';

/** The OpenID Connect issuers whose JWTs are credentials here. */
export class Issuers {
  #trusted: { size: number; issuers: IssuerRecord[] } | undefined;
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
    if (check) await requireReadable(this.context, given);
    if (id === 'test')
      throw new RegistryError('invalid_request', 'The ID "test" is a route. Choose another.');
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
        ...withoutUndefined(given),
        revision: 0,
        created_at: time,
        updated_at: time,
      } as IssuerRecord;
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
    const issuer = await this.#write('update', id, actor, reason, (stored) => {
      const before = inUse(id, stored);
      requireRevision(`the issuer ${id}`, revision, before.revision);
      return { ...before, ...changes };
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
    return this.#view(inUse(id, await this.context.log.records.get('issuer', id)));
  }

  async list(paging: Paging): Promise<Reply<'listIssuers'>> {
    const { values, ...more } = await this.context.log.records.page('issuer', ['live'], paging);
    return { issuers: values.map((issuer) => this.#view(issuer)), ...more };
  }

  async signIns(): Promise<replies.SignIn[]> {
    const describe = async (issuer: IssuerRecord, client_id: string): Promise<replies.SignIn> => {
      const { id, url, audience, scope } = issuer;
      const shown = { id, url, client_id, audience, scope: scope ?? DEFAULT_SCOPE };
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

  async trusted(): Promise<IssuerRecord[]> {
    const { log, writes } = this.context;
    if (this.#trusted && !writes.since(this.#trusted.size, 'issuer')) return this.#trusted.issuers;
    const { size } = log;
    const issuers: IssuerRecord[] = [];
    // The record decides, not the index: `audit verify` vouches for records.
    for await (const { value } of log.records.scan('issuer', { terms: [['live']] }))
      if (!value.removed_at) issuers.push(value);
    this.#trusted = { size, issuers };
    for (const id of this.#publications.keys())
      if (!issuers.some((issuer) => issuer.id === id)) this.#publications.delete(id);
    return issuers;
  }

  /** A change of rules keeps the keys, so it can be made during an outage. */
  publicationsOf({ id, url, jwks_url, jwks }: IssuerRecord): Publications {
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
    decide: (before: IssuerRecord | undefined, time: string) => IssuerRecord,
  ): Promise<IssuerRecord> {
    this.#writing.push(id);
    const written = this.context.log.commit(
      async (transaction) => {
        const before = await transaction.get('issuer', id);
        const time = formatTime(transaction.now);
        const after = decide(before, time);
        if (after === before) return after;
        const value = { ...after, revision: (before?.revision ?? 0) + 1, updated_at: time };
        if (!value.removed_at) await this.#requireSound(value, transaction);
        await transaction.append(
          changeOf(`issuer.${action}`, actor, [{ kind: 'issuer', id, value }], reason),
        );
        return value;
      },
      { urgent: true },
    );
    return written.finally(() => this.#writing.splice(this.#writing.indexOf(id), 1));
  }

  async #requireSound(issuer: IssuerRecord, source: RecordSource): Promise<void> {
    if (issuer.jwks && issuer.jwks_url)
      throw new RegistryError('invalid_request', 'Give "jwks" or "jwks_url", not both.');
    for (const [at, rule] of issuer.rules.entries()) {
      if ('owner' in rule && !(await source.get('owner', rule.owner))) {
        const detail = `There is no owner ${quote(rule.owner)}. An admin ${REMEDIES.addOwner.http}.`;
        throw new RegistryError('invalid_request', detail, { field: `rules.${at}.owner` });
      }
    }
    const ids = new Set([...(await this.trusted()).map(({ id }) => id), ...this.#writing]);
    const found = await Promise.all([...ids].map((id) => source.get('issuer', id)));
    const others = found.filter((other) => other && !other.removed_at && other.id !== issuer.id);
    if (others.length >= LIMITS.issuers)
      throw new RegistryError(
        'limit_reached',
        `A node has at most ${LIMITS.issuers} issuers. Remove one first.`,
      );
    const twin = others.find((other) => other?.url === issuer.url && other.audience === issuer.audience);
    if (twin)
      throw new RegistryError(
        'already_exists',
        `The issuer ${twin.id} has this URL and audience. Add the rules to it.`,
      );
  }

  /** An issuer that is down is still saved: the admin may be removing a rule. */
  async #viewAfterFetch(issuer: IssuerRecord): Promise<replies.Issuer> {
    await this.publicationsOf(issuer)
      .keys.get()
      .catch(() => {});
    return this.#view(issuer);
  }

  #view(issuer: IssuerRecord): replies.Issuer {
    return { ...issuer, problem: this.#publications.get(issuer.id)?.problem ?? null };
  }
}

function standsAsAsked(issuer: IssuerRecord, asked: object): boolean {
  const settingsOf = (fields: object): unknown[] =>
    ['url', ...ISSUER_SETTINGS].map((name) => (fields as Record<string, unknown>)[name] ?? null);
  return !issuer.removed_at && sameJson(settingsOf(issuer), settingsOf(asked));
}

function inUse(id: string, issuer: IssuerRecord | undefined): IssuerRecord {
  if (issuer && !issuer.removed_at) return issuer;
  throw new RegistryError('not_found', `There is no issuer ${quote(id)}. List the issuers to see their IDs.`);
}
