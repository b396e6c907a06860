/** `npm run bench`. bench/README.md has the method. */

import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { type Figure, isMissed } from './rig/measure.js';
import { Rig } from './rig/rig.js';
import { FULL, QUICK, type Sizes } from './rig/sizes.js';
import { apply } from './rows/apply.js';
import { approvals } from './rows/approvals.js';
import { flood, listsInWrites } from './rows/busy.js';
import { crowd, crowdedCut, crowdUsual, cut } from './rows/crowd.js';
import { foreign } from './rows/foreign.js';
import { grants } from './rows/grants.js';
import { command, guard, recorded, services } from './rows/guard.js';
import { limits } from './rows/limits.js';
import { issuers, lookups, mongodb, pages, registrations } from './rows/local.js';
import { people } from './rows/people.js';
import { record, recordScale } from './rows/record.js';
import { relevance } from './rows/relevance.js';
import { review } from './rows/review.js';
import { confirmation, revocation } from './rows/revocation.js';
import { audit, memory, scale } from './rows/scale.js';
import { search } from './rows/search.js';
import { middleware, signatures } from './rows/signatures.js';
import { stalls, stallsUsual } from './rows/stalls.js';
import { stopping } from './rows/stopping.js';
import { checks, tokens } from './rows/tokens.js';

const GROUPS: Record<string, (rig: Rig, sizes: Sizes) => Promise<Figure[]>> = {
  ...{ lookups, issuers, foreign, signatures, middleware, grants, tokens, checks, registrations, mongodb },
  ...{ pages, revocation, confirmation, scale, memory, audit, stalls, guard, recorded, services },
  ...{ cut, 'cut-crowded': crowdedCut, crowd, 'crowd-usual': crowdUsual, command, search, relevance },
  ...{ record, 'record-scale': recordScale, people, limits, approvals, apply, review, stopping },
  ...{ flood, 'lists-in-writes': listsInWrites, 'stalls-usual': stallsUsual },
};

function rowOf(figure: Figure, isJudged: boolean): string {
  const { work, value, unit, baseline, ratio, target } = figure;
  const round = (number: number): string => number.toLocaleString('en', { maximumSignificantDigits: 3 });
  const amount = (number: number): string => `${round(number)}${unit === '/s' ? '' : ' '}${unit}`;
  const bound = (number: number): string => (ratio ? `${number}×` : amount(number));
  const wanted = target && ('atLeast' in target ? `≥ ${bound(target.atLeast)}` : `≤ ${bound(target.atMost)}`);
  const cells = [
    work,
    amount(value),
    baseline ? `${baseline.name}, ${amount(baseline.value)}` : '',
    ratio ? `${ratio.median.toFixed(2)}× (${ratio.least.toFixed(2)}–${ratio.most.toFixed(2)})` : '',
    wanted && isJudged ? `${wanted}: ${isMissed(figure) ? 'MISSED' : 'met'}` : '',
  ];
  return `| ${cells.join(' | ')} |`;
}

const program = new Command('npm run bench --')
  .addArgument(new Argument('[groups...]', 'what to measure; all by default').choices(Object.keys(GROUPS)))
  .option('--quick', 'small sizes, in about two minutes; the targets do not apply')
  .option('--profile <folder>', 'leave a CPU profile of each node there; the targets do not apply')
  .parse();
const { quick, profile } = program.opts<{ quick?: true; profile?: string }>();
const isJudged = !quick && !profile;

const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`Node ${process.version} on ${machine}, at load average ${loadavg()[0]?.toFixed(1)}.\n`);
console.log('| Work | Median | Baseline | Ratio (range) | Target |\n|---|---|---|---|---|');

let rig: Rig | undefined;
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => rig?.close().finally(() => process.exit(130)));
for (const [name, measure] of Object.entries(GROUPS)) {
  // `stalls` runs the usual size too.
  if (program.args.length > 0 ? !program.args.includes(name) : name === 'stalls-usual') continue;
  rig = new Rig(profile);
  // A group that fails should not cost the others' figures.
  const figures = await measure(rig, quick ? QUICK : FULL)
    .catch((error): Figure[] => {
      console.error(`The group ${name} FAILED:`, error);
      process.exitCode = 1;
      return [];
    })
    .finally(() => rig?.close());
  for (const figure of figures) console.log(rowOf(figure, isJudged));
  if (isJudged && figures.some(isMissed)) process.exitCode = 1;
}
