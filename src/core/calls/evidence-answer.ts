/** Checks a host's answer to a search, before any of it is shown. */
import { quote } from '../errors.js';
import type { Identity } from '../federation/identity.js';
import type { CallsAnswer, CallsQuestion, HostCalls } from './across.js';
import { type ProvedTree, verifyGap, verifyRecord, verifyTree } from './evidence-proofs.js';
import type { CallRecord } from './record.js';

/**
 * It pauses after each proof, since there are hundreds.
 * `found` and `gaps` run parallel to the answer's records and gaps.
 */
export function* verifyAnswerInSteps(
  answer: CallsAnswer,
  { filter, cursor, limit }: CallsQuestion,
  host: Identity,
  matches: (record: CallRecord) => boolean,
): Generator<void, HostCalls> {
  const { records, cursors, next } = answer;
  if (records.length > limit || cursors.length !== records.length)
    throw new Error('It has more records than were asked for, or not one cursor for each.');
  const trees = new Map(
    answer.trees.map((signed) => verifyTree(signed, host)).map((tree) => [tree.tree, tree]),
  );
  if (trees.size < answer.trees.length) throw new Error('It has two checkpoints of one tree.');

  const found: HostCalls['found'] = [];
  const ids = new Set<string>();
  let newest = (filter.until ?? Number.POSITIVE_INFINITY) - 1;
  for (const [position, given] of records.entries()) {
    const record = verifyRecord(given, trees, host.org);
    if (!matches(record)) throw new Error(`The record ${quote(record.id)} is not one that was asked for.`);
    if (Date.parse(record.at) > newest || ids.has(record.id))
      throw new Error(`The record ${quote(record.id)} is repeated or out of order.`);
    newest = Date.parse(record.at);
    ids.add(record.id);
    found.push({ record, cursor: cursors[position] as string });
    yield;
  }
  if (next && (next.at > newest || next.cursor === cursor))
    throw new Error('Its next page does not go on from this one.');

  const [{ complete_until }] = [...trees.values()] as [ProvedTree];
  const gaps: HostCalls['gaps'] = [];
  for (const signed of answer.gaps) {
    gaps.push(verifyGap(signed, host));
    yield;
  }
  return { org: host.org, found, gaps, next, complete_until };
}
