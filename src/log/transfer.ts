/** Copying a node's state between stores, so that at no moment two copies can serve. */
import { RegistryError } from '../core/errors.js';
import { type Entry, leafHashOf } from '../core/log/entry.js';
import { appendLeaf, type TreeNode } from '../core/log/merkle.js';
import { REMEDIES } from '../core/remedies.js';
import { contended, Notes } from '../store/notes.js';
import { Page } from '../store/pages.js';
import type { Note, NoteWrite, Store } from '../store/store.js';
import { CommitGroup } from './commit-group.js';
import { Draft } from './draft.js';
import { HISTORY_KIND } from './history-index.js';
import { CommittedRecords } from './records.js';
import type { LogReport } from './replay.js';
import { exportLog, verifyStore } from './verify.js';

const KIND = 'note:transfer';
const ID = 'state';
const NOTES_PER_COMMIT = 100;

/** `incomplete`: a copy is arriving. `moved`: a copy has left, and is the node now. */
type State = 'incomplete' | 'moved';

const marks = (store: Store): Notes<State> => new Notes(store, KIND);

export async function requireServable(store: Store): Promise<void> {
  const state = await marks(store).get(ID);
  if (state === 'moved') {
    throw new RegistryError(
      'invalid_data',
      `This node has moved to MongoDB, and this copy is out of date. ${REMEDIES.useMongoDb.library}.`,
    );
  }
  if (state === 'incomplete') {
    throw new RegistryError(
      'invalid_data',
      'A migration or a restore into this store was interrupted. Run it again.',
    );
  }
}

export interface Contents {
  /** The log, an entry to a line. */
  lines: AsyncIterable<string>;
  notes: AsyncIterable<Note>;
}

export type TransferProgress = (step: 'copied' | 'checked', entries: number, total?: number) => void;

/** The kinds that start so are never copied. A copy would keep erased arguments, and revive an approval that was used. */
export const CALL_APPROVAL_NOTES = 'note:call-approval';

/** The notes that belong to the node, and not to one copy of it. The index of history may be ahead of a copied log. */
export async function* notesOf(store: Store): AsyncGenerator<Note> {
  for await (const note of store.notes())
    if (note.kind !== KIND && note.kind !== HISTORY_KIND && !note.kind.startsWith(CALL_APPROVAL_NOTES))
      yield note;
}

/**
 * Fills an empty store, or finishes an earlier attempt, and verifies what the store then holds. It
 * refuses to serve until `accept` has seen the report without throwing.
 */
export async function fill(
  target: Store,
  contents: Contents,
  accept: (report: LogReport) => Promise<void> | void,
  onProgress?: TransferProgress,
  spareFolder?: string,
): Promise<LogReport> {
  if ((await marks(target).get(ID)) !== 'incomplete' && (await target.size({ certain: true })) > 0) {
    throw new RegistryError('invalid_data', 'The target already holds a registry. Name an empty one.');
  }
  await marks(target).update(ID, () => 'incomplete');
  await copyLog(contents.lines, target, onProgress);
  await copyNotes(contents.notes, target);
  const report = await check(target, onProgress, spareFolder);
  await accept(report);
  const mark = await marks(target).read(ID);
  if (mark && !(await marks(target).remove(ID, mark.version))) throw contended();
  return report;
}

/**
 * Moves a node. The source is marked before the target can serve. Running it again is always safe.
 * `copyRest` copies what is neither in the log nor a note.
 */
export async function migrate(
  source: Store,
  target: Store,
  onProgress?: TransferProgress,
  spareFolder?: string,
  copyRest?: () => Promise<void>,
): Promise<LogReport> {
  const size = await source.size();
  const lastOf = async (store: Store): Promise<string | undefined> =>
    (await store.entries({ after: size - 2, limit: 1 }))[0]?.json;
  const hasArrived = async (): Promise<boolean> => (await lastOf(target)) === (await lastOf(source));
  if (size === 0)
    throw new RegistryError('invalid_data', 'This node has never started, so there is nothing to move.');

  if ((await marks(source).get(ID)) !== 'moved') {
    await requireServable(source);
  } else if (!(await hasArrived())) {
    throw new RegistryError(
      'invalid_data',
      'This node has already moved to another database. Back that one up, and restore it.',
    );
  } else if ((await marks(target).get(ID)) === undefined) {
    return check(target, onProgress, spareFolder);
  }
  const retire = async ({ entries }: LogReport): Promise<void> => {
    if (entries !== size || !(await hasArrived())) throw differs();
    await copyRest?.();
    await marks(source).update(ID, () => 'moved');
  };
  return fill(target, { lines: exportLog(source), notes: notesOf(source) }, retire, onProgress, spareFolder);
}

function check(target: Store, onProgress?: TransferProgress, spareFolder?: string): Promise<LogReport> {
  return verifyStore(target, {
    spareFolder,
    onProgress: (entries, total) => onProgress?.('checked', entries, total),
  });
}

/** Checks nothing but that it continues what is there: the target is verified as a whole afterwards. */
async function copyLog(
  lines: AsyncIterable<string>,
  target: Store,
  onProgress?: TransferProgress,
): Promise<void> {
  const records = new CommittedRecords(target);
  const present = await target.size();
  let [group, edge] = [new CommitGroup(records), [] as TreeNode[]];
  const flush = async (): Promise<void> => {
    const last = group.draft.entries.at(-1);
    if (!last) return;
    if (!(await target.append(group.toBatch()))) throw differs();
    group = new CommitGroup(records);
    onProgress?.('copied', last.seq + 1);
  };
  for await (const line of lines) {
    const entry: Entry = JSON.parse(line);
    const grown = appendLeaf(edge, leafHashOf(entry));
    edge = grown.edge;
    if (
      entry.seq === present - 1 &&
      (await target.entries({ after: entry.seq - 1, limit: 1 }))[0]?.json !== line
    )
      throw differs();
    if (entry.seq < present) continue;
    const draft = new Draft(group.draft);
    await draft.add(entry, grown.completed);
    group.add(draft);
    if (group.isFull) await flush();
  }
  await flush();
}

async function copyNotes(notes: AsyncIterable<Note>, target: Store): Promise<void> {
  let batch = new Page<Note>(NOTES_PER_COMMIT);
  const flush = async (): Promise<void> => {
    const present = await Promise.all(batch.rows.map(({ kind, id }) => target.get(kind, id)));
    const writes = batch.rows.flatMap((note, at): NoteWrite[] =>
      present[at]?.json === note.json ? [] : [{ ...note, expected: present[at]?.version }],
    );
    if (!(await target.putNotes(writes))) throw contended();
    batch = new Page(NOTES_PER_COMMIT);
  };
  for await (const note of notes) {
    batch.add(note);
    if (batch.isFull) await flush();
  }
  await flush();
}

export function differs(): RegistryError {
  return new RegistryError('invalid_data', 'The target holds part of another log. Name an empty one.');
}
