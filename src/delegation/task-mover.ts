import { CAN_ACT_TERMS, capabilityTerms } from '../core/agent/filter.js';
import { canAct, settle } from '../core/agent/lifecycle.js';
import type { TaskCounts } from '../core/api/replies.js';
import { isOpen } from '../core/delegation/chain.js';
import { statusAt } from '../core/delegation/record.js';
import { canCallInstead, capabilitiesNeeded } from '../core/delegation/skill.js';
import { fullName, isMovable, orgOfToken, readToken } from '../core/delegation/token.js';
import { hasCode } from '../core/errors.js';
import { isShared } from '../core/federation/shared.js';
import { LIMITS } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import { intersect, uncovered } from '../core/names/capabilities.js';
import { parseAgentName } from '../core/names/names.js';
import type { Agent, DelegationRecord } from '../core/records.js';
import { atMost } from '../core/time/clock.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { Pacer } from '../store/pacer.js';
import type { DelegationAdmission } from './admission.js';
import type { DelegationRecords } from './records.js';
import type { DelegationSync } from './sync.js';

/**
 * Moves revoked agents' pending tasks. What is left to do is always "the open tasks of a revoked
 * agent", which the records show, so there is no list for a crash to lose.
 */
export class TaskMover {
  readonly #running = new Map<string, Promise<void>>();
  /** The agents to look at on the next sweep. */
  readonly #toCheck = new Set<string>();
  #checkedAll = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
    private readonly records: DelegationRecords,
    private readonly sync: DelegationSync,
    private readonly admission: DelegationAdmission,
  ) {}

  /** Watches for revocations that no request follows up, and for tasks that arrive just too late. */
  start(): void {
    const { org, log } = this.registry.context;
    log.subscribe((entry) => {
      const subjects = writesOf(entry, 'delegation').filter(
        ({ value }) => value.has_task && isOpen(value.status),
      );
      const names = subjects
        .map(({ value }) => parseAgentName(value.subject, org))
        .filter((name) => name.org === org);
      for (const id of [
        ...names.map((name) => name.id),
        ...(entry.new_status === 'revoked' ? [entry.agent_id as string] : []),
      ]) {
        // The full check finds whatever does not fit.
        if (this.#toCheck.size < LIMITS.queuedWrites) this.#toCheck.add(id);
      }
    });
  }

  async sweep(): Promise<void> {
    const { org, clock, replica, background } = this.registry.context;
    const toCheck = new Set(this.#toCheck);
    this.#toCheck.clear();
    if (!replica.leads) return;
    if (clock.monotonic() - this.#checkedAll >= LIMITS.taskMoveCheckMs) {
      for await (const { subject } of this.records.having(`tasks-at=${org}`))
        toCheck.add(parseAgentName(subject, org).id);
      this.#checkedAll = clock.monotonic();
    }
    for await (const id of new Pacer().each(toCheck)) {
      if ((await this.registry.observer.current(id))?.status === 'revoked')
        background.run('tasks', () => this.#moveOnce(id));
    }
  }

  /** Starts moving a revoked agent's tasks, and waits only a moment: a slow partner must not hold up the reply. */
  moveTasks(agentId: string): Promise<void> {
    const { clock, background } = this.registry.context;
    const waitMs = Math.min(LIMITS.taskMoveWaitMs, this.federation.leases.leaseMs / 2);
    return atMost(
      clock,
      waitMs,
      background.run('tasks', () => this.#moveOnce(agentId)),
    );
  }

  /** What has become of the agent's tasks so far. It takes one pass, so a task that moves meanwhile counts once. */
  async count(agentId: string): Promise<TaskCounts> {
    const { org, log, clock } = this.registry.context;
    const subject = fullName({ id: agentId, org });
    const counts = { pending_tasks_reassigned: 0, pending_tasks_unassigned: 0, pending_tasks_deferred: 0 };
    const terms = [[`task=${subject}`], [`open=${subject}`, 'status=reassigned', 'status=returned']];
    for await (const { value } of log.records.scan('delegation', { terms })) {
      const status = statusAt(value, clock.now());
      if (status === 'reassigned') counts.pending_tasks_reassigned += 1;
      else if (status === 'returned') counts.pending_tasks_unassigned += 1;
      else if (isOpen(status)) counts.pending_tasks_deferred += 1;
    }
    return counts;
  }

  #moveOnce(agentId: string): Promise<void> {
    const running =
      this.#running.get(agentId) ?? this.#move(agentId).finally(() => this.#running.delete(agentId));
    this.#running.set(agentId, running);
    return running;
  }

  async #move(agentId: string): Promise<void> {
    const { org, clock } = this.registry.context;
    const agent = (await this.registry.observer.current(agentId)) as Agent;
    const byIssuer = new Map<string, DelegationRecord[]>();
    for await (const task of this.records.having(`open=${fullName({ id: agentId, org })}`)) {
      if (!task.has_task || !isOpen(statusAt(task, clock.now()))) continue;
      const issuer = orgOfToken(task.token_id);
      if (!byIssuer.get(issuer)?.push(task)) byIssuer.set(issuer, [task]);
    }
    const loads = new Map<string, number>();
    // Side by side, so that a partner which is down holds up only its own tasks.
    const outcomes = await Promise.allSettled(
      [...byIssuer].map(([issuer, tasks]) => this.#moveAll(agent, issuer, tasks, loads)),
    );
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (!failure) return;
    this.#toCheck.add(agentId);
    if (!hasCode(failure.reason, 'peer_unavailable', 'peer_not_trusted', 'peer_answer_invalid'))
      throw failure.reason;
  }

  async #moveAll(
    from: Agent,
    issuerOrg: string,
    tasks: readonly DelegationRecord[],
    loads: Map<string, number>,
  ): Promise<void> {
    const { org, background } = this.registry.context;
    const author = { actor: 'node' };
    let failure: unknown;
    for (const task of tasks) {
      // The next process finds the rest.
      if (background.signal.aborted) break;
      const { token_id } = task;
      try {
        const to = from.returns_tasks ? null : await this.#leastLoaded(task, from, issuerOrg, loads);
        if (issuerOrg === org) await this.records.reassign(token_id, to && fullName({ id: to, org }), author);
        else await this.sync.request({ token_id, action: 'reassign', to }, author);
      } catch (error) {
        // One bad task must not hold up the rest. With a node that is away, each would wait out the same timeout.
        failure = error;
        if (
          hasCode(error, 'unavailable', 'peer_not_trusted') ||
          (hasCode(error, 'peer_unavailable') && !error.extra.refusal)
        )
          break;
      }
    }
    if (failure) throw failure;
  }

  /** Of the agents that can act, are not stale and hold what the task needs, as the delegator's node sees them. */
  async #leastLoaded(
    task: DelegationRecord,
    from: Agent,
    issuerOrg: string,
    loads: Map<string, number>,
  ): Promise<string | null> {
    const { context, heartbeats } = this.registry;
    const { org, index, clock } = context;
    const hop = readToken(task.token);
    const { claims, request } = hop;
    if (!isMovable(request)) return null;
    const needed = capabilitiesNeeded(hop);
    const isHired = request.skill !== undefined;
    if (isHired && (await this.admission.refusalOfIssuer(task.token)) !== null) return null;
    const rights = isHired ? await this.admission.rules.capabilitiesOf(claims) : [];
    const share = issuerOrg === org ? undefined : this.federation.trust.trusted(issuerOrg).peer.share;
    const terms = [...needed.slice(0, LIMITS.filterValues).map(capabilityTerms), CAN_ACT_TERMS];

    const candidates: string[] = [];
    for await (const { id, value } of index.scan(terms)) {
      const agent = settle(value, clock.now());
      const held = share ? intersect(agent.capabilities, share) : agent.capabilities;
      const fits =
        canAct(agent.status) &&
        uncovered(needed, held).length === 0 &&
        (!isHired || canCallInstead(from.metadata, agent.metadata, rights)) &&
        (!share || isShared(agent, share));
      // Handing a task to its own delegator is returning it.
      if (!fits || fullName({ id, org }) === claims.issuer || (await heartbeats.liveness(agent)).stale)
        continue;
      const load = loads.get(id) ?? (await this.records.shares.load(fullName({ id, org })));
      loads.set(id, loads.get(id) ?? load);
      if (load === 0 || (await this.records.shares.hasRoom({ ...claims, sub: fullName({ id, org }) })))
        candidates.push(id);
      if (load === 0 || candidates.length >= LIMITS.taskMoveCandidates) break;
    }
    const [chosen] = candidates.sort((a, b) => (loads.get(a) ?? 0) - (loads.get(b) ?? 0));
    if (chosen !== undefined) loads.set(chosen, (loads.get(chosen) ?? 0) + 1);
    return chosen ?? null;
  }
}
