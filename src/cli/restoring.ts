/** What `restore`, `audit rebuild` and `node restored` share. */
import type { Command, Option } from 'commander';
import type { RestoreReport } from '../core/api/replies.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { wordFor } from '../core/remedies.js';
import { parseDuration } from '../core/time/format.js';
import type { Exposure } from '../federation/restore/exposure.js';
import type { Restore, RestoreOptions } from '../federation/restore/state.js';
import type { DataFolder } from '../node/data-folder.js';
import { parsed } from './command.js';
import { badInput } from './exit.js';
import { readKey } from './key-files.js';
import { fields } from './layout.js';

export interface RestoreFlags {
  rootKey?: string;
  formerLease?: number;
}

const SIGN_LATER = 'Once it serves, run `agent-registry node restored --sign --root-key ROOT.pem`.';

export function formerLeaseOption(): Option {
  return parsed(
    '--former-lease <duration>',
    'the longest --lease that the node had, if neither the backup nor the node has it now',
    (text) => {
      const ms = parseDuration(text);
      if (ms >= LIMITS.leaseMinMs && ms <= LIMITS.leaseMaxMs) return ms;
      throw badInput('A lease is from 100ms to 1h.');
    },
  );
}

export function withRestoreFlags(command: Command): Command {
  return command
    .option(
      '--root-key <file>',
      'the root key, if it is kept off the node, to sign a statement of the restore',
    )
    .addOption(formerLeaseOption());
}

export async function restoreOptions({
  rootKey,
  formerLease,
}: RestoreFlags): Promise<Partial<RestoreOptions>> {
  return { formerLeaseMs: formerLease, root: rootKey === undefined ? undefined : await readKey(rootKey) };
}

function listOf(count: number, names: string[]): string {
  return count === 0
    ? 'none'
    : names.join(', ') + (count > names.length ? `, and ${count - names.length} more` : '');
}

/** Reads back what was just restored, and warns of what it undoes. */
export async function warningsFor(
  folder: DataFolder,
  mongodb: string | undefined,
): Promise<{
  value: { signed: boolean; former_lease_ms: number | null; to_review: Exposure };
  lines: string[];
}> {
  const [{ exposureOf }, { LAST, restoreNotes }] = await Promise.all([
    import('../federation/restore/exposure.js'),
    import('../federation/restore/state.js'),
  ]);
  const store = await folder.open('read', mongodb);
  const [found, restore] = await Promise.all([
    exposureOf(store, Date.now()),
    restoreNotes(store).get(LAST),
  ]).finally(() => store.close());
  const { statement, former_lease_ms } = restore as Restore;
  const of = (name: keyof Exposure): string => listOf(found[name].count, found[name].names);
  return {
    value: { signed: statement !== null, former_lease_ms, to_review: found },
    lines: [
      '',
      'Everything after this point is undone: removed grants are back, suspensions are lifted, a recovered',
      'agent answers to its old key again, and removed partners are trusted again.',
      'When it starts, the node revokes again each agent that a partner can prove was revoked. It cannot learn',
      'anything else back. These are valid now; end again any that you had ended:',
      ...fields({
        'Private agents': of('private_agents'),
        'Unshared agents': of('unshared_agents'),
        Tokens: of('tokens'),
        Issuers: of('issuers'),
        Apps: of('apps'),
        Owners: of('owners'),
        Grants: of('grants'),
        Delegations: of('delegations'),
        Partners: of('partners'),
      }),
      '',
      'Stop every old process before you serve this. `agent-registry node restored` then shows what was learned back.',
      former_lease_ms === null
        ? 'It confirms nothing for its first lease. If --lease was ever longer after the backup, say so with --former-lease.'
        : `It confirms nothing for its first ${Math.ceil(former_lease_ms / SECOND)} s, while its former leases run out.`,
      'Partners that saw a longer log will quarantine it until their operators readmit it.',
      statement
        ? 'The root key has signed a statement of the restore, which they will see.'
        : `They will see no statement of the restore, as the current root key was not at hand. ${SIGN_LATER}`,
    ],
  };
}

export function describeRestoreReport(report: RestoreReport | null): string[] {
  if (!report) return ['This node knows of no restore.'];
  const { restored_at, noticed_by, confirms_in_ms } = report;
  return [
    ...fields({
      Restored: noticed_by ? `${restored_at}, from an old copy, as ${noticed_by} showed` : restored_at,
      'Backup taken': report.backup_taken_at,
      'Went back to': `${report.entries} entries`,
      Statement: report.signed ? 'signed by the root key' : 'none; sign it with --sign',
      Confirmations: confirms_in_ms > 0 ? `none for ${Math.ceil(confirms_in_ms / SECOND)} s more` : 'work',
      Keys: report.lost_keys
        ? 'partners know newer ones; once they have answered, run `node rotate-root`, then `node rotate-key`'
        : null,
    }),
    ...report.partners.flatMap(({ org, state, detail, revoked, reused, refused, doubted }) => {
      const unlessNone = ({ count, agents }: typeof revoked): string | null =>
        count > 0 ? listOf(count, agents) : null;
      const states = {
        answered: 'has answered',
        waiting: `has not answered yet${detail ? `: ${wordFor('cli', detail)}` : ''}`,
        unsupported: 'runs an older release, which gives nothing back; ask its operator what it saw revoked',
      };
      return [
        '',
        ...fields({
          Partner: `${org} ${states[state]}`,
          'Revoked again': state === 'answered' ? listOf(revoked.count, revoked.agents) : unlessNone(revoked),
          Warning: doubted
            ? 'a key behind those has since turned out to be compromised, so some may be false'
            : null,
          'ID used anew, left alone': unlessNone(reused),
          'Proof refused': unlessNone(refused),
        }),
      ];
    }),
  ];
}
