import type { Command } from 'commander';
import type { Grant } from '../../client/index.js';
import { describeUse, parseLimit } from '../../core/access/terms.js';
import { receiptOption, withReceipt } from '../audit/receipt.js';
import { confirmedLines } from '../change.js';
import { define, type Globals, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { type DeadlineFlags, deadlineOf, withDeadlineOptions } from '../deadline.js';
import { badInput } from '../exit.js';
import { type ListingFlags, listingOf, withListingFlags } from '../filter-flags.js';
import { adviseOnAdded, adviseOnRemoved } from '../grant-advice.js';
import { collect, fields, table } from '../layout.js';
import { show } from '../output.js';
import { warnOfClaims } from '../peers/claims.js';
import { createOnce, idempotencyOption, type RetryFlags } from '../retry.js';
import { termColumns, termsOf } from '../views.js';

interface AddFlags extends Globals, DeadlineFlags, RetryFlags {
  capability?: string[];
  name?: string;
  hire?: string;
  actingFor?: string;
  holding?: string;
  when?: string;
  limit?: string;
  each?: boolean;
  approver?: string[];
  reason?: string;
}

export function addCommand(program: Command): void {
  const grant = define(program, 'grant', 'Manage what agents may use here', ['grant list']);
  withDeadlineOptions(
    define(grant, 'add <to>', "Let an agent, an app or a partner's agents use something here", [
      'grant add planner@globex.example --capability files:read --for 48h',
      'grant add planner@globex.example --hire auditor',
      'grant add planner@globex.example --capability files:write --limit 100/1h',
      "grant add 'app:*' --acting-for group:finance --capability files:read",
      "grant add '*@globex.example' --capability deploy:staging --holding deploy:staging",
      `grant add 'ci-*@globex.example' --capability 'files:*' --when 'method == "GET"'`,
    ])
      .addOption(listed('--capability <name>', 'what it may use'))
      .option('--name <name>', 'a name of your own; it replaces the grant that has this name')
      .option('--hire <agent>', 'all that it takes to hire this agent: every skill on its card')
      .option(
        '--acting-for <who>',
        "only under a consent of this person of the caller's organisation, group:NAME or '*'",
      )
      .option('--holding <capability>', 'only agents that hold this capability at home')
      .option('--when <condition>', 'only calls that meet this CEL condition')
      .option('--limit <calls/period>', 'only so many calls in each window, such as 100/1h')
      .option('--each', 'count --limit for every caller apart')
      .addOption(
        listed(
          '--approver <who>',
          "who must approve each call: admin, acting_for, a person, group:NAME or '*'",
        ),
      ),
  )
    .option('--reason <text>', 'why, for the audit log')
    .addOption(idempotencyOption())
    .action(run(add));
  withListingFlags(
    define(grant, 'list', 'List the grants in force', [
      'grant list',
      "grant list --to '*@globex.example' --all",
    ]),
  )
    .option('--to <agent>', 'only those to this ID or pattern, as the grant names it')
    .option('--all', 'also those that have ended')
    .action(run(list));
  define(grant, 'show <id>', 'Show a grant, by its ID or name, and how much of its limit is used', [
    'grant show planner-writes',
  ]).action(run(showGrant));
  define(grant, 'remove <id>', 'End a grant, by its ID or name', ['grant remove grt_5f2a… --confirm'])
    .option('--confirm', "wait until none of this node's replicas and guards honours it")
    .addOption(receiptOption())
    .action(run(remove));
}

async function add(flags: AddFlags, to: string): Promise<void> {
  const { capability: capabilities, hire, actingFor: acting_for, holding, when, reason } = flags;
  if (capabilities === undefined && hire === undefined)
    throw badInput('Say what to grant, with --capability or --hire.');
  if (flags.each && flags.limit === undefined)
    throw badInput('--each needs --limit, such as --limit 100/1h.');
  const limit = flags.limit === undefined ? undefined : parseLimit(flags.limit, flags.each === true);
  const { grants, peers } = await connect(flags);
  const terms = {
    name: flags.name,
    to,
    capabilities: capabilities ?? [],
    acting_for,
    holding,
    when,
    limit,
    approvers: flags.approver,
    until: deadlineOf(flags),
    reason,
  };
  const grant = await createOnce(flags, (options) =>
    hire === undefined ? grants.add(terms, options) : grants.addToHire(hire, terms, options),
  );
  show(grant, [`${grant.grant_id} gives ${termsOf(grant)}.`]);
  await adviseOnAdded(grants, grant);
  const [, org] = grant.to.split('@');
  // The grant is made, so a failure to read the peer must not look like a failure to grant.
  const peer = org && (await peers.get(org).catch(() => undefined));
  if (peer) warnOfClaims([peer]);
}

async function list(flags: Globals & ListingFlags & { to?: string; all?: boolean }): Promise<void> {
  const { to, all } = flags;
  const query = { to, status: all ? 'all' : 'active', ...listingOf(flags) } as const;
  const grants = await collect((await connect(flags)).grants.list(query));
  show(
    { grants },
    table(
      grants,
      `There are no ${flags.search ? 'such ' : ''}grants${all ? '' : ' in force'}${to ? ` that name ${to}` : ''}.`,
      {
        grant: ({ grant_id }) => grant_id,
        ...(grants.some(({ name }) => name) && { name: ({ name }: Grant) => name }),
        to: (grant) => grant.to,
        ...(grants.some(({ acting_for }) => acting_for) && {
          'acting for': ({ acting_for }: Grant) => acting_for,
        }),
        capabilities: ({ capabilities }) => capabilities,
        status: ({ status }) => status,
        until: ({ until }) => until,
        holding: ({ holding }) => holding,
        when: ({ when }) => when,
        ...termColumns(grants),
      },
    ),
  );
}

async function showGrant(flags: Globals, id: string): Promise<void> {
  const grant = await (await connect(flags)).grants.get(id);
  const { limit, limit_use } = grant;
  show(
    grant,
    fields({
      Grant: grant.grant_id,
      ...(grant.name && { Name: grant.name }),
      Gives: termsOf(grant),
      Status: grant.replaced_by ? `replaced by ${grant.replaced_by}` : grant.status,
      ...(limit && limit_use && { Limit: describeUse(limit, limit_use) }),
      Given: `${grant.created_at} by ${grant.granted_by}`,
      ...(grant.reason && { Reason: grant.reason }),
      'Last used': grant.last_used_at ?? 'no record',
    }),
  );
}

async function remove(flags: Globals & { confirm?: boolean; receipt?: string }, id: string): Promise<void> {
  const { grants } = await connect(flags);
  const grant = await withReceipt(flags.receipt, () => grants.remove(id, { confirm: flags.confirm }));
  const outcome = grant.status === 'expired' ? 'had already expired' : 'is removed';
  show(grant, [`${grant.grant_id} ${outcome}. It gave ${termsOf(grant)}.`, ...confirmedLines(grant, 'here')]);
  await adviseOnRemoved(grants, grant);
}
