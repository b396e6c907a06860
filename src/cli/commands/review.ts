import type { Command } from 'commander';
import type { HeldRight } from '../../client/index.js';
import { bypassesOf, REVIEW_CSV_HEAD, reviewRow, termsOfRight } from '../../core/review/wording.js';
import { formatTime } from '../../core/time/format.js';
import { parseTypedTime, TYPED_TIMES } from '../../core/time/typed.js';
import { define, type Globals, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput } from '../exit.js';
import { collect, table } from '../layout.js';
import { emitEscaped, show } from '../output.js';

interface ReviewFlags extends Globals {
  service?: string;
  capability?: string;
  agent?: string;
  unused?: string;
  csv?: boolean;
  json?: boolean;
}

const SHOWN_CALLERS = 3;

export function addCommand(program: Command): void {
  const time = (text: string): string => formatTime(parseTypedTime(text, Date.now()));
  define(program, 'review', 'List who may use what here, by which right, and when it was last used', [
    'review --service files',
    'review --capability deploy:production',
    "review --agent '*@globex.example' --unused 30d",
    'review --csv > review.csv',
  ])
    .option('--service <name>', 'only rights that count at this service')
    .option('--capability <name>', "only rights to this, or to any part of a pattern: 'files:*'")
    .option('--agent <id>', "only those of this agent or app:ID, or of a partner's: '*@globex.example'")
    .addOption(parsed('--unused <time>', `only those with no recorded use since: ${TYPED_TIMES}`, time))
    .option('--csv', 'print CSV')
    .action(run(review));
}

async function review(flags: ReviewFlags): Promise<void> {
  const { service, capability, agent, unused: unused_since } = flags;
  if (flags.csv && flags.json) throw badInput('Choose --csv or --json, not both.');
  // All is read before any is printed, so that a review which fails halfway cannot pass for a whole one.
  const rights = await collect((await connect(flags)).review({ service, capability, agent, unused_since }));
  if (flags.csv) return emitEscaped(REVIEW_CSV_HEAD + rights.map(reviewRow).join(''));
  const ifAny = (name: string, cellOf: (right: HeldRight) => string | null): Record<string, typeof cellOf> =>
    rights.some(cellOf) ? { [name]: cellOf } : {};
  show(
    { rights },
    table(rights, unused_since ? 'No such right is unused.' : 'Nobody has such a right.', {
      who: ({ to }) => to,
      ...ifAny('acting for', ({ acting_for }) => acting_for),
      'may use': ({ capabilities }) => capabilities,
      by: nameOfRight,
      since: ({ since }) => since.slice(0, 'YYYY-MM-DD'.length),
      'last used': ({ last_used_at }) => last_used_at ?? 'no record',
      ...ifAny('used by', callersOf),
      ...ifAny('terms', (right) => termsOfRight(right).join(', ')),
      ...ifAny('bypassed by', (right) => bypassesOf(right).join(', ')),
      ...ifAny('blocked', ({ blocked }) => blocked),
    }),
  );
}

function nameOfRight({ source, id, name }: HeldRight): string {
  if (source === 'capability') return 'its own capability';
  if (source === 'claim') return "its partner's claim";
  return `${source} ${id}${name ? ` (${name})` : ''}`;
}

/** Only a pattern leaves it open who that was. */
function callersOf({ to, used_by }: HeldRight): string | null {
  if (!to.includes('*')) return null;
  return used_by.slice(0, SHOWN_CALLERS).join(', ') + (used_by.length > SHOWN_CALLERS ? ' and others' : '');
}
