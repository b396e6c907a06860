import { existsSync } from 'node:fs';
import { canonicalJson } from '../../core/encoding/json.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { ReplayOptions } from '../../log/replay.js';
import type { VerifyReport } from '../../log/verify.js';
import type { Store } from '../../store/store.js';
import type { Globals } from '../command.js';
import { connect, folderOf } from '../connection.js';
import { badInput } from '../exit.js';
import { nameOf } from '../input.js';
import { fields } from '../layout.js';
import { progress, say, show } from '../output.js';
import { describeEvidence } from '../peers/view.js';
import { type RestoreFlags, restoreOptions, warningsFor } from '../restoring.js';
import { type Export, openAuditFile, readCheckpoint } from './files.js';
import { readAuditJson } from './kinds.js';
import { checkReceipt } from './receipt.js';
import { checkSlice } from './slice.js';

interface VerifyFlags extends Globals {
  checkpoint?: string[];
  fingerprint?: string;
  evidence?: string;
  receipt?: string;
  state?: string;
  keys?: string;
  partner?: Record<string, string>;
  calls?: string;
  recheck?: boolean;
}

/** The store to read directly, which works whether or not a node serves it. */
async function localStore(flags: Globals): Promise<Store | undefined> {
  if (flags.url !== undefined && flags.mongodb === undefined) return undefined;
  const folder = await folderOf(flags);
  return folder.holdsNode || (flags.mongodb ?? flags.data) !== undefined
    ? folder.open('read', flags.mongodb)
    : undefined;
}

export async function* exportedLines(flags: Globals, from = 0): AsyncGenerator<string> {
  const store = await localStore(flags);
  if (!store) {
    for await (const entry of (await connect(flags)).audit.entries({ after: from - 1 }))
      yield canonicalJson(entry);
    return;
  }
  try {
    const { exportLog } = await import('../../log/verify.js');
    yield* exportLog(store, from);
  } finally {
    await store.close();
  }
}

async function replayOptions(
  { checkpoint = [], fingerprint }: VerifyFlags,
  source?: Export,
): Promise<ReplayOptions> {
  const checkpoints = await Promise.all(checkpoint.map(readCheckpoint));
  return {
    checkpoints,
    fingerprint,
    onProgress: progress('Entries checked', source?.shareRead),
    locate: source?.locate,
  };
}

/** A signature that fails here is a failed check, not a node's refusal of the caller. */
function asFailedCheck(error: unknown): never {
  if (hasCode(error, 'invalid_signature')) throw new RegistryError('invalid_log', error.message, error.extra);
  throw error;
}

export async function verify(
  { fingerprint: fingerprints = [], ...rest }: Omit<VerifyFlags, 'fingerprint'> & { fingerprint?: string[] },
  file?: string,
): Promise<void> {
  // Only evidence of calls can be of several nodes.
  const flags = { ...rest, fingerprint: fingerprints.at(-1) };
  if (flags.calls !== undefined) {
    if ((file ?? flags.evidence ?? flags.receipt ?? flags.checkpoint ?? flags.state) !== undefined)
      throw badInput('Give --calls with no export, --evidence, --receipt, --checkpoint or --state.');
    const { checkCalls } = await import('./calls.js');
    return checkCalls(flags.calls, { ...flags, fingerprints });
  }
  if (flags.recheck) throw badInput('--recheck applies only with --calls.');
  if (flags.receipt !== undefined) {
    // A good receipt exits 0, which a script would take for the success of the other check that it asked for.
    if ((file ?? flags.evidence ?? flags.checkpoint ?? flags.state ?? flags.keys) !== undefined)
      throw badInput('Give --receipt with no export, --evidence, --checkpoint, --state or --keys.');
    return checkReceipt(await readAuditJson(flags.receipt, 'receipt'), flags);
  }
  if (flags.partner) throw badInput('--partner applies only with --receipt or --calls.');
  if (flags.evidence !== undefined) {
    if (file !== undefined) throw badInput('Give an export or --evidence, not both.');
    return checkEvidence(flags, await readAuditJson(flags.evidence, 'evidence'));
  }
  if (flags.state === '-' || flags.state === '') throw badInput('Name a file for --state.');
  const source = file === undefined ? undefined : await openAuditFile(file);
  if (source && 'evidence' in source) return checkEvidence(flags, source.evidence);
  const options = {
    ...(await replayOptions(flags, source)),
    spareFolder: (await folderOf(flags)).path,
    stateFile: flags.state,
  };
  if (source?.slice && flags.state === undefined) return checkSlice(source, source.slice, flags);
  if (flags.keys !== undefined) throw badInput('--keys applies only to a slice of a log, without --state.');
  if (source?.slice && !existsSync(flags.state as string)) {
    throw new RegistryError(
      'invalid_log',
      `This export starts at entry ${source.slice.seq}, and there is no state ${flags.state} to resume from. Verify the whole log with --state first.`,
    );
  }

  const { verifyExport, verifyStore } = await import('../../log/verify.js');
  const store = source ? undefined : await localStore(flags);
  if (store) {
    const report = await verifyStore(store, options)
      .catch(asFailedCheck)
      .finally(() => store.close());
    return showReport('store', `${verdictOn(report)}, and every stored record matches it.`, report, flags);
  }
  const total = source || !process.stderr.isTTY ? undefined : await sizeOfLog(flags);
  const report = await verifyExport(source?.lines ?? ((from) => exportedLines(flags, from)), {
    ...options,
    onProgress: (entries) => options.onProgress?.(entries, total && Math.max(entries, total)),
  }).catch(asFailedCheck);
  showReport('log', `${verdictOn(report)}.`, report, flags);
}

async function sizeOfLog(flags: Globals): Promise<number> {
  return parseNote(await (await connect(flags)).audit.checkpoint()).size;
}

export async function rebuild(flags: VerifyFlags & RestoreFlags, file: string): Promise<void> {
  if (flags.mongodb !== undefined)
    throw badInput('Rebuild without --mongodb, then move the result with `agent-registry migrate`.');
  const source = await openAuditFile(file);
  if ('evidence' in source) throw badInput(`${nameOf(file)} is not an export.`);
  if (source.slice) {
    const detail = `${nameOf(file)} starts at entry ${source.slice.seq}, not 0. A node can only be rebuilt from its whole log.`;
    throw new RegistryError('invalid_log', detail, { seq: 0 });
  }
  const options = await replayOptions(flags, source);
  const folder = await folderOf(flags);
  const report = await folder
    .rebuild(source.lines, options, await restoreOptions(flags))
    .catch(asFailedCheck);
  const { value, lines } = await warningsFor(folder, undefined);
  showReport(
    'log',
    `The log is valid, and its state is rebuilt in ${folder.path}.`,
    { ...report, ...value },
    flags,
  );
  say(...lines);
  if (existsSync(folder.keys.rootPath)) return;
  say(
    "An export holds no private keys. Before serving, restore the node's keys folder, or run:",
    `  agent-registry node rotate-key --data ${folder.path} --root-key ROOT.pem`,
    'If you have none of the tokens, set AGENT_REGISTRY_ADMIN_TOKEN.',
  );
}

function verdictOn({ resumed_from }: VerifyReport): string {
  return resumed_from
    ? `The log continues validly from the ${resumed_from} entries verified earlier`
    : 'The log is valid';
}

const ANY_SIGNER = 'that this is the node you mean, and not one that took its name; pass --fingerprint';

function showReport(
  checked: 'log' | 'store',
  verdict: string,
  report: VerifyReport,
  flags: VerifyFlags,
): void {
  const covered = Math.max(0, ...report.checkpoints.map(({ size }) => size));
  const unchecked = flags.fingerprint ? [] : [ANY_SIGNER];
  if (report.checkpoints.length === 0) {
    unchecked.push("that no tail was cut, and nothing was rewritten with the node's key; pass --checkpoint");
  } else if (covered < report.entries) {
    unchecked.push(`that nothing from entry ${covered} on was cut or rewritten; pass a later --checkpoint`);
  }
  const { resumed_from: resumed, entries } = report;
  if (resumed)
    unchecked.push(`entries 0 to ${resumed - 1} again; an earlier run verified them, as ${flags.state} says`);
  show({ valid: true, checked, ...report, unchecked }, [
    verdict,
    ...fields({
      Organisation: report.org,
      Fingerprint: report.fingerprint,
      Entries: report.entries,
      Root: report.root,
      State: resumed === undefined ? undefined : `${flags.state}, with ${entries - resumed} new entries`,
    }),
    ...report.checkpoints.map(({ size, cosigned_by }) => {
      const witnesses = cosigned_by.length > 0 ? `, cosigned by ${cosigned_by.join(', ')}` : '';
      return `It extends the checkpoint of ${size} entries${witnesses}.`;
    }),
    ...unchecked.map((what) => `Not checked: ${what}.`),
  ]);
}

async function checkEvidence(flags: VerifyFlags, value: unknown): Promise<void> {
  // Good evidence exits 0, which a script would take to mean that a log extends its checkpoint.
  if (flags.checkpoint) throw badInput('This is evidence and not an export, so --checkpoint does not apply.');
  if ((flags.state ?? flags.keys) !== undefined)
    throw badInput('--state and --keys do not apply to evidence.');
  const { verifyEvidence } = await import('../../core/federation/evidence.js');
  const finding = verifyEvidence(value, flags.fingerprint);
  const unchecked = flags.fingerprint ? [] : [ANY_SIGNER];
  show({ checked: 'evidence', holds: true, ...finding, unchecked }, [
    ...describeEvidence(finding),
    ...unchecked.map((what) => `Not checked: ${what}.`),
  ]);
}
