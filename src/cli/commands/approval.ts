import { type Command, Option } from 'commander';
import type { Approval } from '../../client/index.js';
import { decideCall, isCallRequest, listWaitingCalls } from '../call-approvals.js';
import { authorise, type ChangeFlags } from '../change.js';
import { choice, define, run } from '../command.js';
import { type ListingFlags, listingOf, withListingFlags } from '../filter-flags.js';
import { show } from '../output.js';
import { showList } from '../views.js';

const STATUSES = ['pending', 'approved', 'denied', 'superseded', 'all'] as const;

export function addCommand(program: Command): void {
  const approval = define(program, 'approval', 'Decide on what agents have asked for', [
    'approval list',
    'approval list --calls',
  ]);

  withListingFlags(
    define(approval, 'list', 'List the requests', [
      'approval list',
      'approval list --agent bot --status all',
      'approval list --calls',
    ]),
  )
    .addOption(
      new Option('--calls', 'the calls that wait for a person, with their arguments').conflicts([
        'status',
        'owner',
        'ownerKey',
        'search',
        'newest',
      ]),
    )
    .addOption(choice('--status <status>', 'pending by default', STATUSES))
    .option('--agent <id>', "only this agent's")
    .option('--owner <id>', "only those of this owner's agents")
    .option('--owner-key <file>', "read with the owner's private key")
    .action(run(list));

  for (const [verdict, summary] of [
    ['approve', 'Grant a request, or let a waiting call run once'],
    ['deny', 'Refuse a request, or a waiting call'],
  ] as const) {
    define(approval, `${verdict} <id>`, summary, [
      `approval ${verdict} apr_5f1c… --owner-key platform.pem`,
      `approval ${verdict} cap_9b2e…`,
    ])
      .option('--owner-key <file>', "sign with the owner's private key")
      .option('--reason <text>', "why, for the audit log or for a denied call's caller")
      .action(run((flags: ChangeFlags, id: string) => decide(verdict, flags, id)));
  }
}

function asked({ capabilities, visibility }: Approval): string[] {
  return [
    ...(capabilities?.add ?? []).map((capability) => `+${capability}`),
    ...(capabilities?.drop ?? []).map((capability) => `-${capability}`),
    ...(visibility ? [`visibility ${visibility}`] : []),
  ];
}

async function list(
  flags: ChangeFlags &
    ListingFlags & { status?: (typeof STATUSES)[number]; agent?: string; owner?: string; calls?: boolean },
): Promise<void> {
  const { registry } = await authorise(flags);
  if (flags.calls) return listWaitingCalls(registry, flags.agent);
  const query = { status: flags.status, agent_id: flags.agent, owner: flags.owner, ...listingOf(flags) };
  await showList('approvals', registry.approvals.list(query), 'There are no such requests.', {
    request: ({ approval_id }) => approval_id,
    agent: ({ agent_id }) => agent_id,
    status: ({ status }) => status,
    asks: asked,
    reason: ({ reason }) => reason,
  });
}

async function decide(verdict: 'approve' | 'deny', flags: ChangeFlags, id: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  if (isCallRequest(id)) return decideCall(registry, verdict, id, flags);
  const approval = await registry.approvals[verdict](id, {
    reason: flags.reason,
    ownerKey: signers.ownerKey,
  });
  show(approval, [
    `The request of ${approval.agent_id} is ${approval.status}: ${asked(approval).join(', ')}`,
  ]);
}
