export const FULL = {
  rounds: 5,
  /** Of a round that goes by time. */
  ms: 2000,
  agents: 100_000,
  manyAgents: 1_000_000,
  /** The IDs that a round asks about. */
  distinct: 10_000,
  registrations: 4000,
  pages: { count: 200, limit: 100 },
  partners: [10, 100] as [few: number, many: number],
  confirmations: 20,
  revocations: 1000,
};

export type Sizes = typeof FULL;

/** Enough to show that every measurement runs, and roughly where it stands. */
export const QUICK: Sizes = {
  rounds: 3,
  ms: 120,
  agents: 2000,
  manyAgents: 6000,
  distinct: 400,
  registrations: 256,
  pages: { count: 50, limit: 1 },
  partners: [1, 10],
  confirmations: 3,
  revocations: 50,
};
