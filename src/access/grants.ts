import { LRUCache } from 'lru-cache';
import type { Basis } from '../core/access/basis.js';
import {
  actingForIn,
  addGrant,
  differingTerms,
  endGrant,
  findGrant,
  type GrantRequest,
  type GrantTerms,
  grantNameOf,
  grantNotFound,
  grantStatusAt,
  grantWasReplaced,
  isAskedAgain,
  openGrantsTerms,
  parseTarget,
  requireCondition,
  requireRoom,
  type SizedTerms,
  storedTerms,
  targetsOf,
  targetText,
} from '../core/access/grants.js';
import type { Principal } from '../core/access/principal.js';
import { type Actor, nameOf } from '../core/agent/actors.js';
import type { Query, Reply } from '../core/api/operations.js';
import { changedMeanwhile, madeEarlier, newRecordId } from '../core/api/repeats.js';
import type * as replies from '../core/api/replies.js';
import type { JsonObject } from '../core/encoding/json.js';
import { atField } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import type { GrantRecord } from '../core/records.js';
import type { TrustList } from '../federation/trust/trust-list.js';
import type { Transaction } from '../log/draft.js';
import type { Context } from '../registry/context.js';
import type { LastUses } from './last-uses.js';
import type { CallLimits } from './limits/call-limits.js';

/** What this organisation lets agents use. */
export class Grants {
  /** By agent, as of a size of the log. Any later change to a grant or a peer outdates them all. */
  readonly #byAgent = new LRUCache<string, { grants: GrantRecord[]; size: number }>({
    maxSize: LIMITS.cachedGrantsBytes,
    sizeCalculation: ({ grants }, name) => 200 + name.length + 2 * JSON.stringify(grants).length,
  });

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly lastUses: LastUses,
    private readonly limits: CallLimits,
  ) {}

  async add(
    asked: GrantRequest,
    sent: JsonObject,
    actor: Actor,
    idempotencyKey?: string,
    { replacing }: Query<'addGrant'> = {},
  ): Promise<replies.Grant> {
    const { org, log } = this.context;
    const isForPeople = actingForIn(asked) !== undefined;
    requireCondition(asked, this.context.conditions);
    const target = atField('to', () => parseTarget(asked.to, org));
    const to = targetText(target, org);
    const grants: SizedTerms[] = [asked];
    const terms = [openGrantsTerms(to, this.trust.get(target.org), isForPeople)];
    const id = newRecordId('grt', nameOf(actor), idempotencyKey);
    for await (const { value } of log.records.scan('grant', { terms }))
      if (value.grant_id !== id && grantNameOf(value) !== asked.name) grants.push(value);
    requireRoom(to, grants);

    let replaced: GrantRecord | undefined;
    const grant = await log.commit(async (transaction) => {
      const earlier = await transaction.get('grant', id);
      if (earlier) return this.#requireSame(earlier, storedTerms(asked, org), transaction.now);
      const namesake = asked.name ? await findGrant(asked.name, transaction) : undefined;
      const present = namesake && (await this.#isInForce(namesake, transaction)) ? namesake : undefined;
      if (present && differingTerms(present, storedTerms(asked, org)).length === 0) return present;
      if (replacing !== undefined && replacing !== (present?.grant_id ?? 'none'))
        throw changedMeanwhile(`the grant ${asked.name}`);
      replaced = present;
      const change = await addGrant(id, asked, { org, actor, now: transaction.now }, transaction);
      const entry = await transaction.append({
        ...change,
        request: { action: change.registry_action, revision: 0, body: sent },
      });
      return writesOf(entry, 'grant')[0]?.value as GrantRecord;
    });
    if (replaced?.to === to) await this.lastUses.inherit(grant.grant_id, replaced.grant_id);
    return this.#view(grant);
  }

  async #isInForce(grant: GrantRecord, transaction: Transaction): Promise<boolean> {
    const peer = grant.peer ? await transaction.get('peer', grant.to.split('@')[1] ?? '') : undefined;
    return grantStatusAt(grant, peer, transaction.now) === 'active';
  }

  #requireSame(earlier: GrantRecord, asked: GrantTerms, now: number): GrantRecord {
    const hasEnded = grantStatusAt(earlier, this.trust.get(earlier.to.split('@')[1] ?? ''), now) !== 'active';
    if (!hasEnded && isAskedAgain(earlier, asked, now)) return earlier;
    throw madeEarlier(`the grant ${earlier.grant_id}`, hasEnded);
  }

  /** Removing one again changes nothing, so a caller can ask for the confirmation again. */
  async remove(id: string, actor: Actor): Promise<replies.Grant> {
    return this.#view(await this.#end(id, actor));
  }

  async get(id: string, basis: Basis): Promise<replies.Grant> {
    const { log, writes } = this.context;
    const { size } = log;
    const grant = await findGrant(id, log.records);
    basis.restOn(
      () => !writes.since(size, 'grant_name', id) && !writes.since(size, 'grant', grant?.grant_id ?? id),
    );
    if (!grant) throw grantNotFound(id);
    return this.#view(grant);
  }

  async list(
    { to, status = 'active', ...paging }: Query<'listGrants'>,
    basis: Basis,
  ): Promise<Reply<'listGrants'>> {
    const { org, log, writes, listings } = this.context;
    const { size } = log;
    const terms = [
      ...(to === undefined ? [] : [[`to=${targetText(parseTarget(to, org), org)}`]]),
      ...(status === 'all' ? [] : [['open']]),
    ];
    const { items: values, ...more } = await listings.page('grant', terms, paging, async (grant) =>
      status === 'all' || this.#statusOf(grant) === 'active' ? grant : undefined,
    );
    basis.restOn(() => !values.some(({ grant_id }) => writes.since(size, 'grant', grant_id)));
    return { grants: await Promise.all(values.map((grant) => this.#view(grant))), ...more };
  }

  /** Those that name the agent or the app, for people or for nobody, and have not been logged as ended. The cost does not grow with the number of others. */
  async to(name: Principal, isForPeople: boolean, basis: Basis): Promise<GrantRecord[]> {
    const { org, log, writes } = this.context;
    const isOutdated = (size: number): boolean => writes.since(size, 'grant') || writes.since(size, 'peer');
    const key = `${targetText(name, org)} ${isForPeople}`;
    let held = this.#byAgent.get(key);
    if (!held || isOutdated(held.size)) {
      held = { grants: [], size: log.size };
      const peer = this.trust.get(name.org);
      const terms = [targetsOf(name, org).flatMap((to) => openGrantsTerms(to, peer, isForPeople))];
      for await (const { value } of log.records.scan('grant', { terms })) held.grants.push(value);
      this.#byAgent.set(key, held);
    }
    // A grant that is added meanwhile takes nothing away, so only these need stay as they are.
    const { grants, size } = held;
    basis.restOn(() => !grants.some(({ grant_id }) => writes.since(size, 'grant', grant_id)));
    return grants;
  }

  /** Logs the grants that have run out, so that a clock which is put back revives none. */
  async sweep(): Promise<void> {
    const { store, clock } = this.context;
    const due = await store.due('grant', clock.now(), LIMITS.writesPerCommit);
    await Promise.all(due.map(({ id }) => this.#end(id, 'node')));
  }

  #end(id: string, actor: Actor): Promise<GrantRecord> {
    const { org, log } = this.context;
    return log.commit(
      async (transaction) => {
        const before = await findGrant(id, transaction);
        if (!before) throw grantNotFound(id);
        const heir =
          before.replaced_by && actor !== 'node' && (await findGrant(grantNameOf(before), transaction));
        if (heir && (await this.#isInForce(heir, transaction))) throw grantWasReplaced(before, heir);
        const change = endGrant(before, { org, actor, now: transaction.now });
        if (change) await transaction.append(change);
        return (await transaction.get('grant', before.grant_id)) as GrantRecord;
      },
      { urgent: actor !== 'node' },
    );
  }

  async #view(grant: GrantRecord): Promise<replies.Grant> {
    const { peer, ended: _ended, ...shown } = grant;
    const last_used_at = await this.lastUses.of('grant', grant.grant_id);
    const status = this.#statusOf(grant);
    const limit_use = status === 'active' ? await this.limits.useOf(grant) : undefined;
    return {
      ...shown,
      fingerprint: peer?.fingerprint ?? null,
      status,
      last_used_at,
      ...(limit_use && { limit_use }),
    };
  }

  #statusOf(grant: GrantRecord): replies.Grant['status'] {
    return grantStatusAt(grant, this.trust.get(grant.to.split('@')[1] ?? ''), this.context.clock.now());
  }
}
