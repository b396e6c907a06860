export const FULL = {
  rounds: 5,
  /** Lookups are the most sensitive to the machine's other tenants. With the warm-up, each agent is asked for once. */
  lookupRounds: 9,
  /** Of a round that goes by time. */
  ms: 2000,
  agents: 100_000,
  manyAgents: 1_000_000,
  /** Those among which a list is asked for during writes. */
  listedAgents: 300_000,
  flooders: 4000,
  /** The IDs that a round asks about. */
  distinct: 10_000,
  registrations: 4000,
  /** They start within this share of the IDs, so that each is full. */
  pages: { count: 200, limit: 100, within: 0.5 },
  partners: [10, 100, 1000] as [few: number, many: number, most: number],
  confirmations: 10,
  revocations: 1000,
  /** Agents that one command suspends. */
  stopped: 1000,
  /** `judged` is how many of the queries that have a known answer are asked. */
  searches: { timed: 100, judged: 1000 },
  /** Its target is close to 1, so it takes many short rounds. */
  grants: { count: 10_000, callers: 1000, rounds: 41 },
  review: { few: 1000, many: 10_000, rounds: 9 },
  /** The agents in the file of `apply`, which has as many grants. */
  applied: 1000,
  guard: { cuts: 100, streams: 5000 },
  /** Agents call for `callers` of them. Its targets are close to 1, so it takes many short rounds. */
  people: { count: 10_000, groups: 50, callers: 1000, rounds: 21, cuts: 10 },
  limits: { callers: 64, rounds: 9 },
  /** Records of calls. One agent makes `day` of them, and `trickle` come a report each. */
  calls: { few: 1_000_000, many: 10_000_000, day: 1000, trickle: 8192, revocations: 100 },
  /** The usual size of `crowd`, which also runs with ten such teams. */
  team: { rights: 2250, callers: 93, tasks: 640 },
  /** The usual size of `stalls`, which also runs at ten times each. `bench/stalls/shapes.ts` has the kinds. */
  stalls: { small: 2000, wordy: 205, dense: 50, capable: 10, tasks: 20, peers: 10 },
};

export type Sizes = typeof FULL;

/** Enough to show that every measurement runs. The processes stay cold, so the figures say little. */
export const QUICK: Sizes = {
  rounds: 3,
  lookupRounds: 3,
  ms: 60,
  agents: 600,
  manyAgents: 1200,
  listedAgents: 600,
  flooders: 200,
  distinct: 120,
  registrations: 128,
  pages: { count: 20, limit: 1, within: 0 },
  partners: [1, 3, 5],
  confirmations: 2,
  revocations: 20,
  stopped: 20,
  searches: { timed: 5, judged: 20 },
  grants: { count: 40, callers: 20, rounds: 3 },
  review: { few: 10, many: 100, rounds: 3 },
  applied: 20,
  guard: { cuts: 10, streams: 100 },
  people: { count: 20, groups: 50, callers: 10, rounds: 3, cuts: 1 },
  limits: { callers: 8, rounds: 3 },
  calls: { few: 1000, many: 10_000, day: 10, trickle: 50, revocations: 3 },
  team: { rights: 50, callers: 2, tasks: 4 },
  stalls: { small: 10, wordy: 1, dense: 1, capable: 1, tasks: 1, peers: 1 },
};
