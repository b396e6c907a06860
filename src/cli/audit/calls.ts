/** `audit verify --calls`: offline, and with `--recheck` against what each host serves now. */
import { EvidenceReader, type HostFinding } from '../../core/calls/evidence-file.js';
import type { CallRecord } from '../../core/calls/record.js';
import { gapSentence } from '../../core/calls/wording.js';
import { LIMITS } from '../../core/limits.js';
import { CallColumns } from '../calls/lines.js';
import type { Globals } from '../command.js';
import { connect } from '../connection.js';
import { progress, show } from '../output.js';
import { provedCalls } from './call-evidence.js';
import { describeRechecks, exitCodeAfter, Rechecker, recordCount } from './recheck.js';
import { readKeys } from './slice.js';

interface CallEvidenceFlags extends Globals {
  fingerprints: string[];
  partner?: Record<string, string>;
  keys?: string;
  recheck?: boolean;
}

export async function checkCalls(path: string, flags: CallEvidenceFlags): Promise<void> {
  const { fingerprints, partner: partners } = flags;
  const keys = flags.keys === undefined ? undefined : await readKeys(flags.keys);
  const reader = new EvidenceReader({ fingerprints, partners, keys });
  const rechecker = flags.recheck ? new Rechecker(await connect(flags), reader) : undefined;
  const onProgress = progress('Records checked');
  const calls: CallRecord[] = [];
  let records = 0;
  for await (const call of provedCalls(path, reader, async () => rechecker?.flush())) {
    if (calls.length < LIMITS.pageDefault) calls.push(call.record);
    await rechecker?.add(call);
    onProgress(++records);
  }
  await rechecker?.flush();

  const { hosts, unanswered } = reader.finish();
  const rechecks = rechecker?.findings();
  const unchecked = uncheckedOf(hosts, flags, keys?.org);
  show({ checked: 'calls', holds: true, records, hosts, unanswered, calls, rechecks, unchecked }, [
    records === 0
      ? 'The evidence holds, but there is no record in it. That does not show that there were no calls.'
      : `The evidence holds: ${recordCount(records)}, each as its host sealed it.`,
    ...new CallColumns(true).lines({ calls }),
    ...(records > calls.length ? [`These are the first ${calls.length}. The rest are in the file.`] : []),
    ...hosts.flatMap(describeHost),
    ...unanswered.map((org) => `incomplete: the file says that ${org} gave no answer, or only part of one.`),
    ...(rechecks ? describeRechecks(rechecks) : []),
    ...unchecked.map((what) => `Not checked: ${what}.`),
  ]);
  if (rechecks) process.exitCode = exitCodeAfter(rechecks);
}

function describeHost({ org, fingerprint, pinned, records, signed_at, logged, gaps }: HostFinding): string[] {
  const key = pinned ? 'the fingerprint that you gave' : `the fingerprint ${fingerprint}`;
  return [
    `${org} signed for ${recordCount(records)} at ${signed_at}, under ${key}.`,
    ...(logged
      ? [`  Entry ${logged.seq} of its log, of ${logged.at}, already covered ${logged.records} of them.`]
      : []),
    ...gaps.map((gap) => `  gap: ${gapSentence(gap)}`),
  ];
}

function uncheckedOf(
  hosts: HostFinding[],
  { recheck }: CallEvidenceFlags,
  withKeys: string | undefined,
): string[] {
  const names = (some: HostFinding[]): string => some.map(({ org }) => org).join(' or ');
  const unpinned = hosts.filter(({ pinned }) => !pinned);
  const mayBeStolen = recheck ? [] : hosts.filter(({ org, records }) => records > 0 && org !== withKeys);
  return [
    unpinned.length > 0 && `that no other node took the name of ${names(unpinned)}; pass --fingerprint`,
    mayBeStolen.length > 0 &&
      `that ${names(mayBeStolen)} has not since reported its key stolen; pass --keys or --recheck`,
    !recheck && 'that the records are still served unchanged; pass --recheck, which asks your node',
    'that a host recorded every call, and truly, or that the file holds every record and gap; no proof can show that',
  ].filter((what) => typeof what === 'string');
}
