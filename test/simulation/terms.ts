import type { Grant } from './access.js';
import type { Agent } from './cast.js';
import { SKEW_MS } from './machine.js';
import type { World } from './world.js';

export const WINDOW_MS = { '2s': 2000, '1d': 86_400_000 };

/** The windows in which a call may have been counted: any between its sending and its arrival. */
interface Passage {
  first: number;
  last: number;
}

/** What an approval is for. The order of the arguments is no part of that. */
export function callKeyOf(agent: string, tool: string, given: object) {
  return JSON.stringify([agent, tool, Object.entries(given).sort()]);
}

/** Holds the calls that reach a service against limits, and against what approvers said. It reads no node's state. */
export class Terms {
  readonly #passages = new Map<string, Passage[]>();
  /** The call of each request, by its ID, from before the approval was sent, since its reply may be lost. */
  readonly #approved = new Map<string, string>();
  readonly #denied = new Set<string>();
  readonly #runs = new Map<string, number>();

  constructor(private readonly world: World) {}

  /** Call it as a call is sent, and its result when the call reaches the service. */
  sending(grant: Grant, agent: Agent) {
    const { home, limit } = grant;
    const [sentAt, sentByNode] = [this.world.time.now, home.now()];
    return () => {
      if (!limit) return;
      const doubtMs = home.steppedAt >= sentAt ? 2 * SKEW_MS : 0;
      const windowAt = (ms: number) => Math.floor(ms / WINDOW_MS[limit.per]);
      const passage = { first: windowAt(sentByNode - doubtMs), last: windowAt(home.now() + doubtMs) };
      const name = countNameOf(grant, agent);
      this.#passages.set(name, [...(this.#passages.get(name) ?? []), passage]);
      this.#judgeLimit(name, limit.calls);
    };
  }

  /** In all windows together, on the count that `agent` uses. */
  passed(grant: Grant, agent: Agent) {
    return this.#passages.get(countNameOf(grant, agent))?.length ?? 0;
  }

  approving(id: string, key: string) {
    this.#approved.set(id, key);
  }

  isApproved(key: string) {
    return [...this.#approved.values()].includes(key);
  }

  /** The node has reported the denial, and so says that no call has used an approval of this request. */
  denied(id: string, key: string) {
    this.#denied.add(id);
    this.#judgeRuns(key);
  }

  /** A call that needs approval has reached the service. */
  ran(key: string) {
    this.#runs.set(key, (this.#runs.get(key) ?? 0) + 1);
    this.#judgeRuns(key);
  }

  /** No run of windows may have more calls that lie wholly within it than it has room for. */
  #judgeLimit(name: string, calls: number) {
    const passages = this.#passages.get(name);
    for (const from of new Set(passages.map(({ first }) => first)))
      for (const to of new Set(passages.map(({ last }) => last))) {
        const within = passages.filter(({ first, last }) => first >= from && last <= to).length;
        const room = calls * Math.max(0, to - from + 1);
        if (within > room)
          return this.world.ledger.violate('limit: exceeded', `${within} of ${room} calls of ${name} passed`);
      }
  }

  #judgeRuns(key: string) {
    const runs = this.#runs.get(key) ?? 0;
    const approvals = [...this.#approved].filter(
      ([id, call]) => call === key && !this.#denied.has(id),
    ).length;
    if (runs <= approvals) return;
    const rule = approvals === 0 ? 'approval: none' : 'approval: used twice';
    this.world.ledger.violate(rule, `${key} ran ${runs} times on ${approvals} approvals`);
  }
}

function countNameOf({ name, limit }: Grant, agent: Agent) {
  return limit.each ? `${name} for ${agent.name}` : name;
}
