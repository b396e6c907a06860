/** What is stored of a leaf, and what the index knows of it. */
import type { CallOutcome, CallRecord } from '../../core/calls/record.js';

/** `taken` is by the node's clock, and is what a leaf's age is counted from. */
export interface CallLine {
  taken: number;
  call: CallRecord;
}

export interface OutcomeLine {
  taken: number;
  call_id: string;
  outcome: CallOutcome;
  /** The call's position. */
  of: number;
}

/** All that is left of an expired leaf, for the proofs of those beside it. */
interface ExpiredLine {
  hash: string;
}

export type BlockLine = CallLine | OutcomeLine | ExpiredLine;

export const TEXT_COLUMNS = ['agent', 'person', 'service', 'capability', 'verdict', 'grant'] as const;
export type TextColumnName = (typeof TEXT_COLUMNS)[number];

/** What the index knows of a leaf. One that is not a call has only its `bytes`. */
export type LeafSummary = { bytes: number; at?: number; count?: number } & {
  [Name in TextColumnName]?: string | null;
};

/** Compression removes the names of a line's members, so they count towards nobody's share. */
const NAMES_BYTES = 256;
const LEAST_BYTES = 64;

export function summaryOfCall(call: CallRecord): Omit<LeafSummary, 'bytes'> {
  const { agent, person, service, capability, verdict, right, count = 1 } = call;
  return {
    at: Date.parse(call.at),
    agent,
    person,
    service,
    capability,
    verdict,
    grant: right?.grant_id ?? null,
    count,
  };
}

export function summaryOfLine(line: BlockLine, text: string): LeafSummary {
  const bytes = Math.max(LEAST_BYTES, Buffer.byteLength(text) - NAMES_BYTES);
  return 'call' in line
    ? Object.assign(summaryOfCall(line.call), { bytes })
    : { bytes: 'hash' in line ? 0 : bytes };
}
