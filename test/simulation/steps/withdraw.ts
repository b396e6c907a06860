import type { Agent } from '../cast.js';
import { askEverywhere } from '../doors/index.js';
import type { Host } from '../host.js';
import type { Withdrawal } from '../judge.js';
import { judgeReceipt } from '../receipts.js';
import type { World } from '../world.js';

/** What "at once" allows for: the request's way to the node, and a slow disk. */
const SLACK_MS = 600;
/** A node waits out a lease and 1%, on a clock that may be slow. */
const LEASE_MARGIN = 1.02;

interface Plan {
  home: Host;
  /** Whom to ask about afterwards. */
  agent: Agent;
  confirm: boolean;
  send(options: { confirm: boolean; onProgress(progress): void }): Promise<{ gateways?: string }>;
  /** Tells the judge. */
  onCommit(reply): Withdrawal;
  /** Whether the route reports its commit before it confirms. */
  reportsCommit?: boolean;
  /** Asks the doors that it bears on. By default, all of them. */
  ask?(): void;
}

/** Takes a right away, times the node's reports, and then has every door asked. */
export async function withdraw(world: World, plan: Plan) {
  const {
    home,
    agent,
    confirm,
    send,
    onCommit,
    reportsCommit,
    ask = () => askEverywhere(world, agent),
  } = plan;
  const { time, dice, ledger } = world;
  const sentAt = time.now;
  const requireWithin = (ms: number, rule: string) => {
    // A machine that slept could not answer.
    if (!reportsCommit || home.wakesAt > sentAt) return;
    if (time.now - Math.max(sentAt, home.opensBy) <= ms + SLACK_MS) ledger.count('reported in time');
    else ledger.violate(rule, `${home.org} took ${time.now - sentAt} ms over ${agent.name}`);
  };
  const askAfter = (ms: number) => time.after(ms, () => ask());

  let withdrawal: Withdrawal | undefined;
  const onProgress = ({ committed, partner }) => {
    if (partner) ledger.count(partner.state);
    if (!committed) return;
    withdrawal = onCommit(committed);
    requireWithin(0, 'slow commit');
  };
  const reply = await send({ confirm, onProgress });
  withdrawal ??= onCommit(reply);
  withdrawal.sentAt = sentAt;
  if (!confirm) {
    // The reply may wait this long for the count of tasks.
    requireWithin(1000, 'slow reply');
    askAfter(home.longestLeaseMs * 1.01);
    return reply;
  }
  withdrawal.confirmedAt = time.now;
  judgeReceipt(world, home, reply);
  withdrawal.isKnownToGuard = reply.gateways === 'acknowledged';
  world.openCalls.judgeAll();
  requireWithin(home.longestLeaseMs * LEASE_MARGIN, 'slow confirmation');
  ask();
  askAfter(dice.between(0, 2000));
  return reply;
}
