/** How more than one command prints an agent, a grant or a log. */

import type { AgentView, Changed, Grant } from '../client/index.js';
import { describeLimit, describeTerms, describeUse, type Term } from '../core/access/terms.js';
import type { GrantRecord } from '../core/records.js';
import type { LogReport } from '../log/replay.js';
import type { TransferProgress } from '../log/transfer.js';
import { type Columns, collect, fields, table } from './layout.js';
import { progress, show } from './output.js';

export function statusOf({
  status,
  stale,
  suspended_here,
  status_at_home,
  missing_at_home,
}: AgentView): string {
  if (missing_at_home) return 'suspended here only (its node shares no such agent)';
  if (suspended_here) return `suspended here only (${status_at_home ?? 'not known'} at home)`;
  return stale ? `${status} (stale)` : status;
}

export function statusLine({
  agent_id,
  org,
  status,
  suspension,
  suspended_here,
  status_at_home,
  missing_at_home,
}: Changed): string {
  const until = suspension?.until ? ` until ${suspension.until}` : '';
  if (!suspended_here)
    return `${agent_id} is ${status}${until && `${until}, then ${suspension?.on_expiry}`}.`;
  const atHome = status_at_home
    ? `At ${org} it is ${status_at_home}`
    : missing_at_home
      ? `${org} shares no agent with this ID, so check its spelling`
      : `Its status at ${org} is not known now`;
  return `${agent_id} is suspended here only${until && `,${until}`}. ${atHome}.`;
}

export function termsOf(
  grant: Pick<GrantRecord, 'to' | 'acting_for' | 'capabilities' | 'holding' | 'when' | 'until' | Term>,
): string {
  const { to, acting_for, capabilities, holding, when, until } = grant;
  return [
    `${capabilities.join(', ')} to ${to}`,
    acting_for && `acting for ${acting_for === '*' ? 'any person' : acting_for}`,
    holding && `if it holds ${holding} at home`,
    until && `until ${until}`,
    ...describeTerms(grant),
    when && `for calls where ${when}`,
  ]
    .filter(Boolean)
    .join(', ');
}

type Termed = Pick<Grant, Term | 'limit_use'>;

/** The columns for limits and approvers, if any row has one. */
export function termColumns(rows: readonly Termed[]): Columns<Termed> {
  return {
    ...(rows.some(({ limit }) => limit) && {
      limit: ({ limit }: Termed) => limit && describeLimit(limit),
      used: ({ limit, limit_use }: Termed) => limit && limit_use && describeUse(limit, limit_use),
    }),
    ...(rows.some(({ approvers }) => approvers) && { approvers: ({ approvers }: Termed) => approvers }),
  };
}

/** Prints a whole list: as a table, or under --json as the member `name`. */
export async function showList<Item>(
  name: string,
  list: AsyncIterable<Item>,
  whenEmpty: string,
  columns: Columns<Item>,
): Promise<Item[]> {
  const items = await collect(list);
  show({ [name]: items }, table(items, whenEmpty, columns));
  return items;
}

export function stepProgress(): TransferProgress {
  const steps = { copied: progress('Entries copied'), checked: progress('Entries checked') };
  return (step, entries, total) => steps[step](entries, total);
}

export function showReport(report: LogReport, lines: string[]): void {
  show(report, [
    ...lines,
    ...fields({ Organisation: report.org, Fingerprint: report.fingerprint, Entries: report.entries }),
  ]);
}
