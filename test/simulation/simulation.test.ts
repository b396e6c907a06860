import { setImmediate as turn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { tellHarmless, tellLongOutages } from './harmless.js';
import { tellPeopleInCalm } from './people-calm.js';
import { tellPeopleInStorm } from './people-storm.js';
import { tellRestore } from './restore.js';
import { tellSplitView } from './split-view.js';
import { tellOvertakenAnswer, tellRestartUnderLease } from './stale-answers.js';
import { simulate } from './story.js';
import { tellTermsInStorm } from './terms-storm.js';

const FIRST = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const USUAL = 8;
const COUNT = Number(process.env.SIMULATION_SEEDS ?? USUAL);
const SEEDS = Array.from({ length: COUNT }, (_, index) => FIRST + index);

const GATES = ['gateway check', 'requireAgent', 'guard'].flatMap((door) => [door, `${door} with a token`]);
const DOORS = [
  ...['lookup', 'list', 'ARD search', 'message', 'delegation', 'issue', 'task', 'reader token'],
  ...['token endpoint', 'introspection', 'requireAgent with a constraint', ...GATES],
];
const ENDINGS = ['remove', 'suspend here', 'revoke'];

const FOR_PEOPLE = ['token endpoint', 'introspection', 'gateway check', 'requireAgent', 'guard'].map(
  (door) => `${door} for a person`,
);
const STREAMS_FOR_PEOPLE = ['requireAgent', 'guard'].map((door) => `open call at ${door} for a person`);
const PEOPLE_ENDINGS = ['revoke consent', 'suspend person', 'remove', 'leave group', 'stop sharing', 'lapse'];

const WAIT_ENDINGS = ['revoke', 'suspend', 'suspend here', 'remove'];
const DECISIONS = ['approve', 'approve late', 'deny', 'take an approval back'];

/** A run in which any of these never happened has proved little. */
const EXERCISED = [
  ...DOORS.flatMap((door) => [`${door} admitted`, `${door} refused`]),
  ...['cache hit', 'cache miss', 'whole search', 'partial search', 'peer_unavailable', 'peer_not_trusted'],
  ...['shortcut taken', 'delegation exchanged', 'acknowledged', 'lease_expired', 'stale, within the lease'],
  ...['dropped', 'delayed', 'held up', 'repeated', 'replayed answer', 'cut off', 'crash', 'clean restart'],
  ...['node slept', 'service slept', 'change by a thief', 'replay refused', 'revoke by agent'],
  ...['suspend', 'revoke', 'recover'].map((action) => `${action} by owner, against a thief`),
  ...['recover by admin, against a thief', 'reported in time', 'revoked ahead of its tasks'],
  ...['key', 'root', 'clock', 'share', 'accept', 'trust'].map((what) => `change of ${what}`),
  ...['by ID', 'by pattern', 'to holders', 'with a condition', 'outlasted the storm'].map(
    (what) => `grant ${what}`,
  ),
  ...['requireAgent', 'guard'].flatMap((door) => [
    ...[`${door} asked`, `${door} remembered`],
    ...['admitted', 'ran to its end', 'cut with no withdrawal reported'].map(
      (what) => `open call at ${door} ${what}`,
    ),
    ...ENDINGS.map((how) => `open call at ${door} cut after "${how}"`),
  ]),
  ...['token endpoint', 'introspection', ...GATES].flatMap((door) => [
    `${door} refused for lack of a right`,
    ...ENDINGS.map((how) => `${door} refused after "${how}"`),
  ]),
  ...['gateway check', 'requireAgent'].flatMap((door) =>
    ['expire', 'ignore claims'].map((how) => `${door} refused after "${how}"`),
  ),
  'gateway check refused after "remove peer"',
  ...['lookup', 'list', 'ARD search', 'message', 'delegation'].map(
    (door) => `${door} refused after "suspend here"`,
  ),
  ...['judged under a narrow policy', 'compared'],
  ...['signed', 'lease_expired'].map((state) => `receipt with a partner ${state}`),
];

/** Compiled code settles well below this. Each run that stayed in memory would add about 6 MB. */
const HEAP_GROWTH_MB = 16;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

async function heapMb() {
  await turn();
  collectGarbage();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

describe('nodes and guards in a storm', () => {
  const total: Record<string, number> = {};
  let first: Awaited<ReturnType<typeof simulate>>;
  let firstHeapMb: number;

  it.each(SEEDS)('keep every promise with seed %i', async (seed) => {
    const run = await simulate(seed);
    for (const [what, count] of Object.entries(run.tally)) total[what] = (total[what] ?? 0) + count;
    first ??= run;
    firstHeapMb ??= await heapMb();
    expect(run.violations).toEqual([]);
  });

  it.skipIf(COUNT < USUAL)('meet every fault and every outcome', () => {
    if (process.env.SIMULATION_SEEDS) console.table(total);
    expect(EXERCISED.filter((what) => !total[what])).toEqual([]);
  });

  it.skipIf(COUNT < USUAL)('leave nothing in memory', async () => {
    const lastHeapMb = await heapMb();
    if (process.env.SIMULATION_SEEDS) console.table({ firstHeapMb, lastHeapMb });
    expect(lastHeapMb - firstHeapMb).toBeLessThan(HEAP_GROWTH_MB);
  });

  it('do the same again with the same seed', async () => {
    expect(await simulate(FIRST)).toEqual(first ?? (await simulate(FIRST)));
  });
});

it.each([
  ['people', tellPeopleInStorm],
  ['limits and approvals', tellTermsInStorm],
])('%s in a storm do the same again with the same seed', async (_what, story) => {
  const run = () => simulate(FIRST, undefined, story);
  expect(await run()).toEqual(await run());
});

describe.each([
  ['a split view', tellSplitView, ['slow link', 'witness behind', 'split view caught', 'evidence of a fork']],
  ['a restart under a lease', tellRestartUnderLease, ['lookup admitted', 'peer_unavailable']],
  ['an overtaken answer', tellOvertakenAnswer, ['cache miss', 'lookup refused after "suspend"']],
  [
    'harmless changes',
    tellHarmless,
    [
      ...['new owner', 'unrelated grant', 'grant that ends', 'new key', 'new root', 'crash', 'clean restart'],
      ...['requireAgent', 'guard'].flatMap((door) =>
        ['kept', 'cut after "revoke"'].map((what) => `open call at ${door} ${what}`),
      ),
    ],
  ],
  ['long outages', tellLongOutages, ['crash', 'open call at requireAgent kept', 'open call at guard kept']],
  [
    'people in a storm',
    tellPeopleInStorm,
    [
      ...['consent at home', 'consent at a partner', 'consent outlasted the storm', 'older JWT shown'],
      ...['person unsuspended', 'dropped', 'cut off', 'receipt with a partner signed'],
      ...FOR_PEOPLE.flatMap((door) => [`${door} admitted`, `${door} refused after "lapse"`]),
      'token endpoint for a person refused for lack of a right',
    ],
  ],
  [
    'people on a sound network',
    tellPeopleInCalm,
    [
      ...PEOPLE_ENDINGS.flatMap((how) => [
        ...FOR_PEOPLE.map((door) => `${door} refused after "${how}"`),
        ...STREAMS_FOR_PEOPLE.map((door) => `${door} cut after "${how}"`),
      ]),
      ...STREAMS_FOR_PEOPLE.map((door) => `${door} kept`),
    ],
  ],
  [
    'limits and approvals in a storm',
    tellTermsInStorm,
    [
      ...['dropped', 'delayed', 'repeated', 'cut off', 'crash', 'window reopened', 'held call admitted'],
      ...['for all', 'for each'].map((whom) => `limit ${whom} used up exactly`),
      ...['requireAgent', 'guard'].flatMap((door) => [
        ...['in the storm', 'across a restart', 'with a token'].map(
          (how) => `${door} under a limit admitted ${how}`,
        ),
        ...['over_limit', 'not_counted'].map((why) => `${door} under a limit: ${why}`),
        `${door} got no answer to a count`,
        `${door} counted across a harmless change: ran`,
        `${door} counted across a suspension: refused`,
        `open call at ${door} under a limit ran to its end`,
      ]),
      ...[...DECISIONS, ...WAIT_ENDINGS].flatMap((how) => [
        `"${how}" in the storm`,
        `"${how}" on a sound network`,
      ]),
      ...WAIT_ENDINGS.map((how) => `guard with approvers refused after "${how}"`),
      '"approve past a limit" on a sound network',
      'guard with approvers admitted in the storm',
      'requireAgent with approvers: refused',
    ],
  ],
  [
    'a restore',
    tellRestore,
    [
      ...['restore announced', 'restore unannounced', 'revoked again', 'confirmation put off'],
      ...[
        'confirmed after a restore',
        'ID reused',
        'answer from the former self',
        'proof relabelled',
        'quarantined after a restore',
      ],
    ],
  ],
])('nodes that meet %s', (_what, story, exercised) => {
  const seeds = SEEDS.slice(0, Math.ceil(COUNT / 2));
  const seen = new Set<string>();

  it.each(seeds)('keep every promise with seed %i', async (seed) => {
    const { tally, violations } = await simulate(seed, undefined, story);
    for (const what of Object.keys(tally)) seen.add(what);
    expect(violations).toEqual([]);
  });

  it.skipIf(COUNT < USUAL)('meet every outcome', () => {
    expect(exercised.filter((what) => !seen.has(what))).toEqual([]);
  });
});
