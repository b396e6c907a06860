/** YAML is some fifty times slower to write than JSON, so a large value is written a piece in each turn. */
import { stringify } from 'yaml';
import { nextTurn } from '../network/event-loop.js';

/** Of JSON. */
const PIECE_BYTES = 2048;

type Member = [key: unknown, value: unknown];

/** Part of a value, within the lists and maps that lead to it. Its text follows that of `skipped`. */
interface Piece {
  value: unknown;
  skipped?: unknown;
}

/** Stands for the members that are already written, so that the next is indented as it would be after them. */
const EARLIER: Member = [0, 0];

export async function yamlOf(value: unknown): Promise<string> {
  let text = '';
  for (const { value: part, skipped } of piecesOf(value)) {
    if (text !== '') await nextTurn();
    text += write(part).slice(skipped === undefined ? 0 : write(skipped).length);
  }
  return text;
}

/** Quoted as YAML 1.1 needs, so that every parser reads "no" and "1.10" back as text. */
function write(value: unknown): string {
  return stringify(value, { compat: 'yaml-1.1', aliasDuplicateObjects: false });
}

function* piecesOf(value: unknown): Generator<Piece> {
  if (typeof value !== 'object' || value === null || JSON.stringify(value).length <= PIECE_BYTES)
    return yield { value };
  const holding = (...members: Member[]): unknown =>
    Array.isArray(value) ? members.map(([, item]) => item) : new Map(members);
  let isFirst = true;
  const next = (...members: Member[]): Piece => {
    const piece = isFirst
      ? { value: holding(...members) }
      : { value: holding(EARLIER, ...members), skipped: holding(EARLIER) };
    isFirst = false;
    return piece;
  };
  for (const run of runsOf(value)) {
    if (run.length > 1) {
      yield next(...run);
      continue;
    }
    const [key, member] = run[0] as Member;
    for (const { value: part, skipped } of piecesOf(member)) {
      yield skipped === undefined
        ? next([key, part])
        : { value: holding([key, part]), skipped: holding([key, skipped]) };
    }
  }
}

/** The members, in runs that fit a piece. One that is too large for that has a run to itself. */
function* runsOf(value: object): Generator<Member[]> {
  let [run, bytes]: [Member[], number] = [[], 0];
  for (const [key, member] of Object.entries(value)) {
    if (member === undefined) continue;
    const size = key.length + JSON.stringify(member).length;
    if (run.length > 0 && bytes + size > PIECE_BYTES) {
      yield run;
      [run, bytes] = [[], 0];
    }
    run.push([key, member]);
    bytes += size;
  }
  yield run;
}
