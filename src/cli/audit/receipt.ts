/** Saving a confirmation's receipt, and checking one. */
import { Option } from 'commander';
import type { Receipt } from '../../core/api/replies.js';
import { parseFingerprint } from '../../core/crypto/public-key.js';
import { isObject } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import type { PartnerFinding } from '../../core/federation/receipt.js';
import { parseOrg } from '../../core/names/names.js';
import { createSecretFile } from '../../store/files.js';
import { badInput } from '../exit.js';
import { causeOf } from '../input.js';
import { fields } from '../layout.js';
import { note, show } from '../output.js';
import { requireNewFile } from './new-file.js';

export function receiptOption(): Option {
  return new Option('--receipt <file>', 'confirm, and save the proof of that for an auditor').implies({
    confirm: true,
  });
}

/** Makes the change, and saves its receipt. A path that cannot be written is refused before anything changes. */
export async function withReceipt<T extends { receipt?: Receipt }>(
  path: string | undefined,
  change: () => Promise<T>,
  mayHaveNone?: (reply: T) => boolean,
): Promise<T> {
  if (path === undefined) return change();
  if (path === '-') throw badInput('Name a file for the receipt. With --json, the reply has it too.');
  requireNewFile(path, 'receipt');
  const reply = await change();
  const unsaved = (cause: string): RegistryError =>
    new RegistryError(
      'not_confirmed',
      `The change is made and confirmed, but its receipt is not saved: ${cause}.`,
    );
  if (!reply.receipt && mayHaveNone?.(reply)) {
    note('There is no change to give a receipt for.');
    return reply;
  }
  if (!reply.receipt) throw unsaved('the node gave none. One of release 1 cannot');
  try {
    createSecretFile(path, `${JSON.stringify(reply.receipt, null, 2)}\n`);
  } catch (error) {
    throw unsaved(`${causeOf(error)}. Run the command again with another file`);
  }
  note(`Saved the receipt as ${path}.`);
  return reply;
}

export function addPin(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, org, fingerprint] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!org || !fingerprint) throw badInput('Write ORG=FINGERPRINT.');
  return { ...earlier, [parseOrg(org)]: parseFingerprint(fingerprint) };
}

export async function checkReceipt(
  value: unknown,
  { fingerprint, partner }: { fingerprint?: string; partner?: Record<string, string> },
): Promise<void> {
  const { verifyReceipt } = await import('../../core/federation/receipt.js');
  // What `revoke --confirm --json` prints holds one.
  const receipt = isObject(value) && isObject(value.receipt) ? value.receipt : value;
  const finding = verifyReceipt(receipt, { fingerprint, partners: partner });
  const { org, entry, partners, gateways } = finding;
  const unpinned = partners.filter(({ state, pinned }) => state === 'signed' && !pinned);
  const unchecked = [
    ...(fingerprint
      ? []
      : ['that this is the node you mean, and not one that took its name; pass --fingerprint']),
    ...(unpinned.length > 0
      ? ["that each partner's key is really its own; pass --partner ORG=FINGERPRINT"]
      : []),
    `that ${org} has no other partners, and that they run no other processes`,
  ];
  show({ checked: 'receipt', holds: true, ...finding, unchecked }, [
    `The receipt holds: this is entry ${entry.seq} of a log of ${finding.log_size} that ${org} signed.`,
    ...fields({
      Change: `${entry.registry_action} ${entry.agent_id ?? entry.records[0]?.id}`,
      At: entry.timestamp,
      By: entry.authority?.name
        ? `${entry.authority.name} (${entry.authenticated_as})`
        : entry.authenticated_as,
      Reason: entry.reason,
      Confirmed: finding.confirmed_at,
      Fingerprint: finding.fingerprint,
    }),
    ...(finding.earlier ?? []).map(
      (each) => `  and entry ${each.seq}: ${each.registry_action} ${each.agent_id ?? each.records[0]?.id}`,
    ),
    ...partners.map((each) => `  ${each.org}: ${outcomeOf(each, org)}`),
    ...(gateways ? [`  the gateways of ${org}: ${outcomeOf({ state: gateways }, org)}`] : []),
    ...unchecked.map((what) => `Not checked: ${what}.`),
  ]);
}

function outcomeOf(
  { state, applied_at, pinned, fingerprint }: Partial<PartnerFinding>,
  home: string,
): string {
  if (state === 'lease_expired') return `did not sign. Only ${home} says that its lease ran out.`;
  if (state === 'acknowledged') return `did not sign. Only ${home} says that it acknowledged.`;
  const key = pinned ? 'the key that you pinned' : `${fingerprint}, which ${home} says is its key`;
  // A partner dates to the second. With ".000", it would seem to have signed before the change.
  return `signed at ${applied_at?.replace('.000Z', 'Z')} that it had applied the change, under ${key}.`;
}
