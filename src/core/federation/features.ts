/** What a node can do beyond release 1, which names none. */
export const FEATURES = ['skills', 'views', 'revocations', 'batches', 'calls', 'consents'] as const;
export type Feature = (typeof FEATURES)[number];

const ABILITIES: Readonly<Record<Feature, string>> = {
  skills: 'take a task for a skill',
  views: "witness another partner's log for you",
  revocations: 'give your revocations back after a restore',
  batches: 'answer many lookups at once',
  calls: 'tell what your agents did there',
  consents: 'let your agents act there for a person',
};

/** In words. Nothing, for a peer that lacks nothing. */
export function limitsOfRelease(lacks: readonly Feature[] | null | undefined): string | undefined {
  return lacks?.length
    ? `older, and cannot ${lacks.map((name) => ABILITIES[name]).join(', or ')}`
    : undefined;
}
