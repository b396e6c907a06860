/** One node's lookups and registrations, on either store. */
import { checkVerifySign } from '../baselines/ed25519.js';
import type { Issued } from '../baselines/introspection.js';
import { makeIssuer } from '../rig/issuer.js';
import { alternate, compare, type Figure } from '../rig/measure.js';
import { mongodVersion, startMongod } from '../rig/mongod.js';
import { fill, fullNode } from '../rig/nodes.js';
import { Member, makeKeys, type Span } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

export const BARE = 'bare node:http';
const INTROSPECTION = 'oidc-provider introspection';

/** `distinct` agents, spread over all of them. Each `from` gives others. */
export function spread({ agents, distinct }: Pick<Sizes, 'agents' | 'distinct'>, from = 0): Span {
  return { from, count: distinct, step: Math.floor(agents / distinct) };
}

/** Resolves to the two sides of the comparison. */
export async function lookupSides(
  rig: Rig,
  node: Served,
  sizes: Sizes,
): Promise<Record<'bare' | 'lookup', () => Promise<number>>> {
  const [{ port }, { ms }, span] = [node, sizes, spread(sizes)];
  const body = await (await fetch(`${node.anchor.url}/v1/registry/${new Member(0).id}`)).text();
  const barePort = await rig.fork('baselines/bare')<number>(body);
  await rig.rate({ port, workload: 'lookUp', of: { span } });
  return {
    bare: () => rig.rate({ port: barePort, workload: 'constant', of: { span }, ms }),
    lookup: () => rig.rate({ port, workload: 'lookUp', of: { span }, ms }),
  };
}

async function register(
  rig: Rig,
  { port, token }: Served,
  sizes: Sizes,
  work: string,
  inOrder = false,
): Promise<Figure> {
  const { agents, rounds, ms, registrations: count } = sizes;
  makeKeys(agents + (rounds + 1) * count);
  const { bare, durable } = await alternate(rounds, {
    bare: () => checkVerifySign(ms / 2),
    durable: (round) =>
      rig.rate({
        port,
        workload: 'register',
        of: { span: { from: agents + round * count, count, inOrder }, token },
      }),
  });
  return compare(
    [work, durable],
    ['key check, verify and sign', bare],
    inOrder ? undefined : { atLeast: 0.4 },
  );
}

export async function lookups(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { lookupRounds: rounds, ms } = sizes;
  const node = await fullNode(rig, sizes.agents);
  const silent = await fullNode(rig, sizes.agents, ['--log-level', 'silent']);
  const { token } = await node.admin.tokens.create('gateway', 'reader');
  // It warns of its development keys, which introspection does not use.
  const { port, ...issued } = await rig.fork('baselines/introspection', { quiet: true })<Issued>(
    sizes.distinct,
  );
  const { bare, lookup, withToken, unlogged, introspection } = await alternate(rounds, {
    ...(await lookupSides(rig, node, sizes)),
    withToken: () =>
      rig.rate({ port: node.port, workload: 'lookUp', of: { span: spread(sizes), token }, ms }),
    unlogged: () => rig.rate({ port: silent.port, workload: 'lookUp', of: { span: spread(sizes) }, ms }),
    introspection: () => rig.rate({ port, workload: 'introspect', of: issued, ms }),
  });
  return [
    compare(['Local lookup', lookup], [BARE, bare], { atLeast: 0.9 }),
    compare(['Local lookup', lookup], [INTROSPECTION, introspection], { atLeast: 4 }),
    compare(['Local lookup, with a token', withToken], [INTROSPECTION, introspection]),
    compare(['Local lookup, not logged', unlogged], [BARE, bare]),
  ];
}

/** Both sides are warm. `scale` times pages that must read the store. */
export async function pages(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { port } = await fullNode(rig, sizes.agents);
  const { ms } = sizes;
  // Few enough that both sides' agents fit the cache of replies together.
  const of = { ...sizes.pages, count: sizes.pages.count / 2 };
  const [page, lookUp] = [
    { port, workload: 'page', of, inFlight: 4 },
    { port, workload: 'lookUp', of: { span: spread(sizes) } },
  ] as const;
  await rig.rate(page);
  await rig.rate(lookUp);
  const { paged, single } = await alternate(sizes.lookupRounds, {
    paged: async () => 1000 / (await rig.rate({ ...page, ms })),
    single: async () => (1000 * of.limit) / (await rig.rate({ ...lookUp, ms })),
  });
  return [
    compare(
      [`Filtered page of ${of.limit}`, paged],
      [`${of.limit} cached lookups`, single],
      { atMost: 1 },
      'ms',
    ),
  ];
}

/** The JWT has the size of a company sign-in's, about 1 kB. */
export async function issuers(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { admin, port } = await fullNode(rig, sizes.agents);
  const issuer = await makeIssuer();
  await admin.issuers.add({ ...issuer.settings, rules: [{ claims: { groups: 'staff' }, role: 'reader' }] });
  const groups = [...Array.from({ length: 20 }, (_, index) => `project-${index}`), 'staff'];
  const jwt = await issuer.sign({ groups, preferred_username: 'on-call-1', email: 'on-call-1@acme.example' });
  const lookUpWith = (token: string) => (): Promise<number> =>
    rig.rate({ port, workload: 'lookUp', of: { span: spread(sizes), token }, ms: sizes.ms });
  const { named, signedIn } = await alternate(sizes.lookupRounds, {
    named: lookUpWith((await admin.tokens.create('gateway', 'reader')).token),
    signedIn: lookUpWith(jwt),
  });
  return [
    compare(["Local lookup, with an issuer's JWT", signedIn], ['with a named token', named], {
      atLeast: 0.91,
    }),
  ];
}

export async function registrations(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  return [
    await register(rig, await fullNode(rig, sizes.agents), sizes, 'Durable registration'),
    await register(
      rig,
      await fullNode(rig, sizes.agents),
      sizes,
      'Durable registration, IDs in rising order',
      true,
    ),
  ];
}

export async function mongodb(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const version = mongodVersion();
  if (!version) {
    console.error('Skipped MongoDB: there is no mongod on the PATH.');
    return [];
  }
  const node = await rig.serve(rig.scratch(), { flags: ['--mongodb', await startMongod(rig)] });
  await fill(rig, node, sizes.agents);
  const { bare, lookup, first } = await alternate(sizes.rounds, {
    ...(await lookupSides(rig, node, sizes)),
    first: (round) => {
      const span = { ...spread(sizes, round + 1), count: sizes.distinct / 2 };
      return rig.rate({ port: node.port, workload: 'lookUp', of: { span } });
    },
  });
  return [
    compare([`Local lookup, MongoDB ${version}`, lookup], [BARE, bare], { atLeast: 0.9 }),
    compare([`Local lookup, uncached, MongoDB ${version}`, first], [BARE, bare]),
    await register(rig, node, sizes, `Durable registration, MongoDB ${version}`),
  ];
}
