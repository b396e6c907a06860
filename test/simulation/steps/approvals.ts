/** An agent's call waits for a person, and each thing that can end the wait meets it. */
import type { Grant } from '../access.js';
import type { Agent } from '../cast.js';
import { callUnderTerms } from '../doors/under-terms.js';
import type { Host } from '../host.js';
import { asSeenBy } from '../judge.js';
import { APPROVAL_WAIT_MS, type BehindMcpGuard } from '../service.js';
import { callKeyOf } from '../terms.js';
import type { World } from '../world.js';
import { change, MISHAPS } from './changes.js';
import { doorsOf, grantUnder } from './limits.js';
import { withdraw } from './withdraw.js';

const ASKED = { path: '/old', force: false };
/** The same call. */
const RESPELT = { force: false, path: '/old' };
const OTHER = { path: '/old', force: true };

/** What "at once" allows for on a sound network: a few messages between the guard and its node. */
const AT_ONCE_MS = 300;

/** One agent, with a tool that needs an admin's approval. */
class Errand {
  /** When the node first reported something that must end the wait. */
  decidedAt = Number.POSITIVE_INFINITY;

  constructor(
    readonly world: World,
    private readonly guard: BehindMcpGuard,
    readonly agent: Agent,
    readonly grant: Grant,
  ) {}

  call(given: object) {
    const { world, guard, agent, grant } = this;
    const caller = world.cast.callerOf(agent, agent.key, false);
    return callUnderTerms(world, guard, caller, grant, { given, asksProgress: world.dice.chance(0.5) });
  }

  /** They can hold no call, and so must let none through. */
  callOtherDoors() {
    const { world, guard, agent, grant } = this;
    const others = doorsOf(world).filter((door) => door !== guard);
    return Promise.all(
      others.map((door) => callUnderTerms(world, door, world.cast.callerOf(agent, agent.key, false), grant)),
    );
  }

  /** The request that shows the approver these arguments. She looks for it until `call` has ended. */
  async find(given: object, call: Promise<unknown>): Promise<Shown | undefined> {
    const { world, agent, grant } = this;
    const key = callKeyOf(agent.name, grant.name, given);
    let hasEnded = false;
    void call.then(() => (hasEnded = true));
    while (!hasEnded) {
      await world.time.sleep(AT_ONCE_MS);
      const listed = await listAt(grant.home).catch(() => []);
      const shown = listed.find((one) => callKeyOf(one.agent, one.tool, JSON.parse(one.arguments)) === key);
      if (shown) return { id: shown.approval_id, key };
    }
  }

  async approve({ id, key }: Shown) {
    this.world.terms.approving(id, key);
    await this.#untilAnswered(() => this.grant.home.admin.callApprovals.approve(id));
  }

  async deny({ id, key }: Shown) {
    await this.#untilAnswered(() => this.grant.home.admin.callApprovals.deny(id));
    this.world.terms.denied(id, key);
  }

  async #untilAnswered(send: () => Promise<unknown>) {
    for (; ; await this.world.time.sleep(AT_ONCE_MS)) {
      try {
        return await send();
      } catch (error) {
        if (!MISHAPS.includes(error.code)) throw error;
      }
    }
  }
}

async function listAt({ admin }: Host) {
  const listed = [];
  for await (const request of admin.callApprovals.list()) listed.push(request);
  return listed;
}

interface Shown {
  id: string;
  key: string;
}

interface Course {
  /** What happens once the approver sees the first call. It resolves to the outcomes of any further calls. */
  act(errand: Errand, shown: Shown): Promise<string[]>;
  /** On a sound network: how the first call and the further ones end, in any order. */
  outcomes: string[];
  /** Whether the first call is left to wait to the end. */
  timesOut?: boolean;
  limit?: Grant['limit'];
}

/** The approver says yes all the same: just after the loss was reported, or, in a storm, in a race with it. */
const losing = (lose: (errand: Errand) => Promise<unknown>): Course => ({
  outcomes: ['refused', 'refused'],
  async act(errand, shown) {
    const { world } = errand;
    const approve = () => world.attempt(() => errand.approve(shown));
    if (world.network.faulty && world.dice.chance(0.4)) world.time.after(world.dice.between(0, 100), approve);
    await lose(errand);
    errand.decidedAt = world.time.now;
    await world.time.sleep(2 * AT_ONCE_MS);
    await approve();
    return [await errand.call(ASKED)];
  },
});

export const COURSES: Record<string, Course> = {
  approve: {
    outcomes: ['ran', 'approval_used', 'approval_pending', 'approval_pending'],
    async act(errand, shown) {
      const others = [errand.call(RESPELT), errand.call(OTHER)];
      await errand.world.time.sleep(AT_ONCE_MS);
      await errand.approve(shown);
      errand.decidedAt = errand.world.time.now;
      await errand.world.time.sleep(AT_ONCE_MS);
      // As she would after a lost reply.
      await errand.approve(shown);
      return Promise.all([...others, errand.call(ASKED)]);
    },
  },
  'approve late': {
    outcomes: ['approval_pending', 'approval_pending', 'ran', 'approval_pending'],
    timesOut: true,
    async act(errand, shown) {
      await errand.world.time.sleep(APPROVAL_WAIT_MS + AT_ONCE_MS);
      await errand.approve(shown);
      const other = errand.call(OTHER);
      await errand.world.time.sleep(AT_ONCE_MS);
      return Promise.all([other, await errand.call(RESPELT), errand.call(ASKED)]);
    },
  },
  'approve past a limit': {
    outcomes: ['ran', 'over_limit'],
    limit: { calls: 1, per: '1d' },
    async act(errand, shown) {
      const other = errand.call(OTHER);
      const second = await errand.find(OTHER, other);
      await Promise.all([errand.approve(shown), second && errand.approve(second)]);
      errand.decidedAt = errand.world.time.now;
      return [await other];
    },
  },
  deny: {
    outcomes: ['approval_denied', 'approval_denied'],
    async act(errand, shown) {
      await errand.deny(shown);
      errand.decidedAt = errand.world.time.now;
      await errand.world.attempt(() => errand.approve(shown));
      return [await errand.call(RESPELT)];
    },
  },
  'take an approval back': {
    outcomes: ['approval_pending', 'approval_denied'],
    timesOut: true,
    async act(errand, shown) {
      const { time, network } = errand.world;
      // In a storm the denial races the guard for the approval.
      if (!network.faulty) await time.sleep(APPROVAL_WAIT_MS + AT_ONCE_MS);
      await errand.approve(shown);
      await errand.deny(shown);
      return [await errand.call(ASKED)];
    },
  },
  revoke: losing(({ world, agent }) =>
    change(world, agent, { action: 'revoke', actor: 'admin', confirm: true }),
  ),
  suspend: losing(({ world, agent }) =>
    change(world, agent, { action: 'suspend', actor: 'admin', confirm: true }),
  ),
  'suspend here': losing(({ world, agent, grant: { home } }) =>
    withdraw(world, {
      ...{ home, agent, confirm: true, ask() {} },
      send: (options) => home.admin.suspend(agent.name, {}, options),
      onCommit: () => world.judge.withdrawn(asSeenBy(home, agent), 'suspend here'),
    }),
  ),
  remove: losing(({ world, agent, grant }) =>
    withdraw(world, {
      ...{ home: grant.home, agent, confirm: true, ask() {} },
      send: ({ confirm }) => grant.home.admin.grants.remove(grant.name, { confirm }),
      onCommit: () => world.judge.withdrawn(grant, 'remove'),
    }),
  ),
};

/** Gives a new agent of `home` its tool. The result takes the course named `how`, whenever it is called. */
export async function prepareErrand(world: World, guard: BehindMcpGuard, home: Host, how: string) {
  const agent = await world.cast.register(home);
  const { grant } = await grantUnder(world, [agent], { approvers: ['admin'], limit: COURSES[how].limit });
  const errand = new Errand(world, guard, agent, grant);
  return () => (world.network.faulty ? takeInStorm(errand, how) : takeOnSoundNetwork(errand, how));
}

/** The agent calls again until the approver has seen its call. Any refusal may be the storm's doing. */
async function takeInStorm(errand: Errand, how: string) {
  const { network, ledger } = errand.world;
  while (network.faulty) {
    const first = errand.call(ASKED);
    const shown = await errand.find(ASKED, first);
    if (!shown) continue;
    if (network.faulty) ledger.count(`"${how}" in the storm`);
    await COURSES[how].act(errand, shown).finally(() => first);
    return;
  }
}

async function takeOnSoundNetwork(errand: Errand, how: string) {
  const { time, ledger } = errand.world;
  const { act, outcomes, timesOut } = COURSES[how];
  const first = errand.call(ASKED).then((outcome) => ({ outcome, at: time.now }));
  const shown = await errand.find(ASKED, first);
  const further = shown ? await act(errand, shown) : [];
  await errand.callOtherDoors();
  const { outcome, at } = await first;
  const found = [outcome, ...further];
  if (!shown || String(found.toSorted()) !== String(outcomes.toSorted()))
    ledger.violate('approval: outcome', `"${how}" gave ${found} on a sound network`);
  else if (!timesOut && at > errand.decidedAt + AT_ONCE_MS)
    ledger.violate('approval: slow end', `the wait went on for ${at - errand.decidedAt} ms after "${how}"`);
  else ledger.count(`"${how}" on a sound network`);
}
