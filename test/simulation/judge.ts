import type { Host } from './host.js';
import { DRIFT } from './machine.js';
import type { World } from './world.js';

/** Something that an answer can rest on and a node can withdraw: an agent, a key, a grant and the like. */
export interface Right {
  home: Host;
  name: string;
}

/** What a local suspension withdraws. */
export const asSeenBy = (host: Host, { name }: Right): Right => ({
  home: host,
  name: `${name} at ${host.org}`,
});

export interface Withdrawal {
  how: string;
  /** When it was asked for. A door may act on it from then, before the operator has its reply. */
  sentAt: number;
  at: number;
  confirmedAt: number;
  /** Of the agent's record, from this change on. */
  revision?: number;
  /** Whether the node's own guard acknowledged it, and so cannot plead a reply that was on its way. */
  isKnownToGuard?: boolean;
  /** From when someone asked to undo it. */
  liftedAt?: number;
}

export interface Answer {
  door: string;
  /** The node that answered, or whose guard did. */
  by: Host;
  rights: Right[];
  /** At a gate, it needs one of these as well. */
  anyOf?: Right[];
  /** The lease that `by` keeps to. By default, that of its present process. */
  leaseMs?: number;
  /** When a guard asked its node, if it did so for this very call. The reply may cross a confirmation. */
  askedAt?: number;
}

/** Holds each answer against what operators had been told by then. It reads no node's state. */
export class Judge {
  readonly #withdrawals = new Map<string, Withdrawal[]>();
  /** Since when a policy has stood, by `kind owner peer`. Absent while it is being changed. */
  readonly #narrowed = new Map<string, number>();

  constructor(private readonly world: World) {}

  /** Call when the node reports the commit, and set `confirmedAt` when it confirms. */
  withdrawn(right: Right, how: string, revision?: number): Withdrawal {
    const at = this.world.time.now;
    const withdrawal = { how, revision, sentAt: at, at, confirmedAt: Number.POSITIVE_INFINITY };
    this.#withdrawals.set(right.name, [...this.#historyOf(right), withdrawal]);
    return withdrawal;
  }

  /** One withdrawal, which ends all of `rights`. */
  withdrawnTogether([first, ...others]: Right[], how: string): Withdrawal {
    const withdrawal = this.withdrawn(first, how);
    for (const right of others) this.#withdrawals.set(right.name, [...this.#historyOf(right), withdrawal]);
    return withdrawal;
  }

  lifting(right: Right, how: string) {
    for (const withdrawal of this.#historyOf(right))
      if (withdrawal.how === how) withdrawal.liftedAt ??= this.world.time.now;
  }

  narrowed(kind: string, owner: string, peer: string, isNarrow: boolean) {
    if (isNarrow) this.#narrowed.set(`${kind} ${owner} ${peer}`, this.world.time.now);
    else this.#narrowed.delete(`${kind} ${owner} ${peer}`);
  }

  standing(right: Right) {
    return this.#historyOf(right).filter(({ liftedAt }) => liftedAt === undefined);
  }

  /** A door has just said yes, on the strength of every one of `rights`. */
  admitted(answer: Answer) {
    const { ledger } = this.world;
    const { door, by, rights, anyOf } = answer;
    ledger.count(`${door} admitted`);
    if (anyOf?.length === 0) ledger.violate(`${door}: no right`, `${by.org} let ${rights[0].name} in`);
    const mayServe = (right: Right) =>
      this.standing(right).every((withdrawal) => this.#brokenBy(answer, right, withdrawal).length === 0);
    const ground = anyOf?.find(mayServe) ?? anyOf?.[0];
    for (const right of [...this.#rightsAt(answer), ...(ground ? [ground] : [])])
      for (const withdrawal of this.standing(right)) this.#stale(answer, right, withdrawal);
  }

  /** A door has just said no. That counts only if there was something to refuse. */
  refused(answer: Answer) {
    const { ledger } = this.world;
    const { door, anyOf } = answer;
    const causes = this.causesToRefuse(answer).map(({ how }) => how);
    if (causes.length > 0) ledger.count(`${door} refused`);
    for (const how of new Set(causes)) ledger.count(`${door} refused after "${how}"`);
    if (anyOf?.length === 0) ledger.count(`${door} refused for lack of a right`);
  }

  /** The withdrawals that leave a caller without what it needs, among those that `counts` picks. */
  causesToRefuse(answer: Answer, counts = ({ liftedAt }: Withdrawal) => liftedAt === undefined) {
    const { anyOf = [] } = answer;
    const against = (right: Right) => this.#historyOf(right).filter(counts);
    const lost = anyOf.every((right) => against(right).length > 0) ? anyOf : [];
    return [...this.#rightsAt(answer), ...lost].flatMap(against);
  }

  /** A node has just shown an agent's record. */
  shown(door: string, by: Host, view) {
    const home = this.world.host(view.org);
    const agent = { home, name: `${view.agent_id.split('@')[0]}@${view.org}` };
    const keys = view.keys.map(({ public_key }) => ({ home, name: public_key }));
    const answer = { door, by, rights: [agent, ...keys] };
    if (view.can_act) this.admitted(answer);
    else this.refused(answer);
    // It says that the rest is only what the partner last told it.
    if (view.suspended_here && view.status_at_home === null) return;
    for (const withdrawal of this.#historyOf(agent))
      if (view.revision < withdrawal.revision && !(view.can_act && withdrawal.liftedAt === undefined))
        this.#stale(answer, agent, withdrawal);
    if (home !== by) this.#underPolicy(answer, home, view);
  }

  #rightsAt({ by, rights }: Answer) {
    return rights.flatMap((right) => [right, asSeenBy(by, right)]);
  }

  #stale(answer: Answer, right: Right, withdrawal: Withdrawal) {
    const { time, ledger } = this.world;
    const [{ door, by }, { how, at }] = [answer, withdrawal];
    const said = `the ${door} of ${by.org} relied on ${right.name}, ${time.now - at} ms after "${how}"`;
    const broken = this.#brokenBy(answer, right, withdrawal);
    for (const promise of broken) ledger.violate(`${door}: ${promise}`, said);
    if (!broken.includes('lease')) ledger.count('stale, within the lease');
  }

  /** The promises that are broken if `answer` relied on `right`. */
  #brokenBy(answer: Answer, right: Right, { at, confirmedAt, isKnownToGuard }: Withdrawal) {
    const { time } = this.world;
    const { by, askedAt = time.now } = answer;
    const isLate = time.now - at > this.#leaseOf(answer, right.home);
    const isConfirmed = askedAt >= confirmedAt || (isKnownToGuard && by === right.home);
    return [isConfirmed && 'confirmation', isLate && 'lease'].filter(Boolean);
  }

  #underPolicy(answer: Answer, home: Host, view) {
    const { time, ledger } = this.world;
    const [asker, leaseMs] = [answer.by.org, this.#leaseOf(answer, home)];
    const said = `${asker} showed ${view.agent_id}`;
    const since = (kind: string, owner: string, peer: string) =>
      time.now - (this.#narrowed.get(`${kind} ${owner} ${peer}`) ?? Number.POSITIVE_INFINITY);
    if (since('trust', asker, home.org) >= 0 || since('trust', home.org, asker) > leaseMs)
      ledger.violate('trust', `${said}, after trust was withdrawn`);
    if (since('accept', asker, home.org) >= 0 || since('share', home.org, asker) > leaseMs) {
      ledger.count('judged under a narrow policy');
      if (view.capabilities.includes('deploy')) ledger.violate('policy', `${said}, with "deploy"`);
    }
  }

  #leaseOf({ by, leaseMs = by.serving?.leaseMs ?? by.longestLeaseMs }: Answer, home: Host) {
    return Math.min(leaseMs, home.longestLeaseMs) / (1 - DRIFT);
  }

  #historyOf({ name }: Right) {
    return this.#withdrawals.get(name) ?? [];
  }
}
