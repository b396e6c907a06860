/** The part of `approval` that is about calls which wait for a person. */
import type { CallApproval, Registry } from '../client/index.js';
import { shownArguments } from '../core/call-approvals/arguments.js';
import { revealed } from '../core/text/printable.js';
import { badInput } from './exit.js';
import { collect, fields } from './layout.js';
import { show } from './output.js';

export function isCallRequest(id: string): boolean {
  return id.startsWith('cap_');
}

export async function listWaitingCalls(registry: Registry, agent: string | undefined): Promise<void> {
  const all = await collect(registry.callApprovals.list());
  const wanted = agent === undefined ? [] : [agent, `${agent}@${(await registry.anchor()).org}`];
  const approvals = all.filter((approval) => agent === undefined || wanted.includes(approval.agent));
  const lines = approvals.flatMap((approval) => ['', ...linesOf(approval)]).slice(1);
  show({ approvals }, lines.length > 0 ? lines : ['No call is waiting for you.']);
}

export async function decideCall(
  { callApprovals }: Registry,
  verdict: 'approve' | 'deny',
  id: string,
  { reason, ownerKey }: { reason?: string; ownerKey?: string },
): Promise<void> {
  if (ownerKey !== undefined)
    throw badInput("An owner's key decides no call. Use an admin token, or `agent-registry login`.");
  if (verdict === 'approve' && reason !== undefined)
    throw badInput('Only the denial of a call has a reason, so leave --reason out.');
  const approval = await (verdict === 'approve'
    ? callApprovals.approve(id)
    : callApprovals.deny(id, { reason }));
  const call = `call of ${approval.agent} to ${revealed(JSON.stringify(approval.tool))}`;
  show(approval, [
    verdict === 'approve' ? `The ${call} is approved, to run once.` : `The ${call} is denied.`,
  ]);
}

/** The caller's text comes last and indented, where it cannot pass for one of our fields. */
function linesOf(approval: CallApproval): string[] {
  const { approval_id, status, agent, person, person_name, service, tool, approvers, expires_at } = approval;
  const listed = (heading: string, json: string | null): string[] => {
    const members = shownArguments(json ?? '{}').map(({ name, value }) => `  ${name}: ${value}`);
    return members.length > 0 ? [heading, ...members] : [];
  };
  return [
    ...fields({
      Request: approval_id,
      Status: status === 'pending' ? status : 'approved, and not yet used',
      Caller: agent,
      For: person && revealed(person_name ?? person),
      Service: service,
      Tool: revealed(JSON.stringify(tool)),
      Approvers: revealed(approvers.join(', ')),
      Expires: expires_at,
    }),
    ...listed('Arguments', approval.arguments),
    ...listed('Other parameters', approval.other_params),
  ];
}
