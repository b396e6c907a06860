import type { Basis } from '../../core/access/basis.js';
import { endSuspensionHere, isInForce, suspendHere } from '../../core/access/local-suspension.js';
import type { Actor } from '../../core/agent/actors.js';
import { RegistryError } from '../../core/errors.js';
import { pauseNotice, suspensionByPause } from '../../core/federation/pause.js';
import { LIMITS } from '../../core/limits.js';
import { type Change, writesOf } from '../../core/log/entry.js';
import type { LocalSuspension } from '../../core/records.js';
import type { Context } from '../../registry/context.js';
import type { TrustList } from '../trust/trust-list.js';

interface SuspensionAttribution {
  reason?: string;
  initiated_by?: string;
}

/** Partners' agents that are stopped here, in memory and in step with the log. No partner is told. */
export class LocalSuspensions {
  readonly #open = new Map<string, LocalSuspension>();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
  ) {}

  async load(): Promise<void> {
    const { log, writes } = this.context;
    const { size } = log;
    log.subscribe((entry) => {
      for (const { id, value } of writesOf(entry, 'local_suspension')) {
        if (value.ended_at === null) this.#open.set(id, value);
        else this.#open.delete(id);
      }
    });
    for await (const { id, value } of log.records.scan('local_suspension', { terms: [['open']] })) {
      if (!writes.since(size, 'local_suspension', id)) this.#open.set(id, value);
    }
  }

  /** The suspension that is in force on an agent, by its full ID. The pause of its partner counts as one. */
  of(agentId: string, basis?: Basis): LocalSuspension | undefined {
    const partner = this.trust.get(agentId.slice(agentId.indexOf('@') + 1));
    const suspension = suspensionByPause(agentId, partner) ?? this.#open.get(agentId);
    if (isInForce(suspension, this.context.clock.now())) return suspension;
    basis?.restOn(() => this.of(agentId) === undefined);
    return undefined;
  }

  /** Those of single agents that are in force, in order of ID. */
  all(): LocalSuspension[] {
    const now = this.context.clock.now();
    return [...this.#open.keys()]
      .sort()
      .map((agentId) => this.#open.get(agentId))
      .filter((suspension) => isInForce(suspension, now));
  }

  hasAnyAt(org: string): boolean {
    for (const agentId of this.#open.keys()) if (agentId.endsWith(`@${org}`)) return true;
    return this.trust.get(org)?.paused_at !== undefined;
  }

  /** With `mayRepeat`, an open-ended suspension that stands already is no conflict. */
  suspend(
    agentId: string,
    { until, ...attribution }: SuspensionAttribution & { until?: number },
    actor: Actor,
    mayRepeat: boolean,
  ): Promise<{ suspension: LocalSuspension; size: number }> {
    const { org, log } = this.context;
    return log.commit(
      async (transaction) => {
        const { now } = transaction;
        const before = await transaction.get('local_suspension', agentId);
        const isRepeat = mayRepeat && until === undefined && isInForce(before, now) && before.until === null;
        if (!isInForce(before, now) && this.#open.size >= LIMITS.localSuspensions) {
          throw new RegistryError(
            'limit_reached',
            `${LIMITS.localSuspensions} agents are suspended here, which is the most. Remove their peer, or its grants.`,
          );
        }
        if (!isRepeat)
          await transaction.append(
            credit(await suspendHere(agentId, until, { org, actor, now }, transaction), attribution),
          );
        return {
          suspension: (await transaction.get('local_suspension', agentId)) as LocalSuspension,
          size: transaction.tip.size,
        };
      },
      { urgent: true },
    );
  }

  async unsuspend(
    agentId: string,
    attribution: SuspensionAttribution,
    actor: Actor,
  ): Promise<LocalSuspension> {
    const lifted = await this.#end(agentId, actor, attribution);
    if (lifted) return lifted;
    const org = agentId.slice(agentId.indexOf('@') + 1);
    if (this.trust.get(org)?.paused_at) throw new RegistryError('invalid_transition', pauseNotice(org));
    throw new RegistryError(
      'invalid_transition',
      `${agentId} is not suspended here. Only its own node can lift a suspension there.`,
    );
  }

  async sweep(): Promise<void> {
    const { store, clock } = this.context;
    const due = await store.due('local_suspension', clock.now(), LIMITS.writesPerCommit);
    await Promise.all(due.map(({ id }) => this.#end(id, 'node', {})));
  }

  #end(
    agentId: string,
    actor: Actor,
    attribution: SuspensionAttribution,
  ): Promise<LocalSuspension | undefined> {
    const { org, log } = this.context;
    return log.commit(async (transaction) => {
      const change = endSuspensionHere(await transaction.get('local_suspension', agentId), {
        org,
        actor,
        now: transaction.now,
      });
      if (change) await transaction.append(credit(change, attribution));
      return change && writesOf(change, 'local_suspension')[0]?.value;
    });
  }
}

function credit(
  change: Change,
  { reason, initiated_by = change.initiated_by }: SuspensionAttribution,
): Change {
  return { ...change, reason: reason ?? null, initiated_by };
}
