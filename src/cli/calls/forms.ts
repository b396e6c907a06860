/** The three forms in which `calls` prints. Each holds the gaps and the failures beside the records. */
import type { CallBatch, CallPage, CallRecord } from '../../client/index.js';
import { CALLS_CSV_HEAD, callRow, closingRows, gapRow } from '../../core/calls/csv.js';
import { gapSentence } from '../../core/calls/wording.js';
import { revealed } from '../../core/text/printable.js';
import { failureLine } from '../peers/failures.js';
import { CallColumns } from './lines.js';

/** Each gives the next text to print, so that a search of any size needs the memory of one page. */
export interface CallsForm {
  page(calls: CallRecord[]): string;
  end(summary: Omit<CallPage, 'calls'>, pending?: string): string;
  batch(batch: CallBatch): string;
}

const linesOf = (lines: string[]): string => lines.map((line) => `${revealed(line)}\n`).join('');
const jsonOf = (value: unknown): string => revealed(JSON.stringify(value));

export function omissionLines({ gaps, failures = [] }: Pick<CallPage, 'gaps'> & Partial<CallPage>): string[] {
  return [...gaps.map((gap) => `gap: ${gapSentence(gap)}`), ...failures.map(failureLine)];
}

export function tableForm(namesHost: boolean): CallsForm {
  const columns = new CallColumns(namesHost);
  return {
    page: (calls) => linesOf(columns.lines(calls)),
    end: (summary, pending) => linesOf([...omissionLines(summary), ...(pending ? [pending] : [])]),
    batch: ({ calls, ended, gaps }) => linesOf([...columns.lines(calls, ended), ...omissionLines({ gaps })]),
  };
}

export function jsonForm(): CallsForm {
  const opening = once('{"calls":[');
  const separator = once('', ',');
  return {
    page: (calls) => opening() + calls.map((call) => separator() + jsonOf(call)).join(''),
    end: ({ next_cursor, ...rest }) =>
      `],${jsonOf({ ...rest, more: Boolean(next_cursor) }).slice('{'.length)}\n`,
    batch: ({ calls, ended, gaps }) =>
      linesOf([
        ...calls.map((call) => jsonOf({ type: 'call', ...call })),
        ...ended.map((call) => jsonOf({ type: 'outcome', ...call })),
        ...gaps.map((gap) => jsonOf({ type: 'gap', ...gap })),
      ]),
  };
}

export function csvForm(): CallsForm {
  const head = once(CALLS_CSV_HEAD);
  const page = (calls: CallRecord[]): string => head() + calls.map((call) => callRow(call)).join('');
  return {
    page,
    end: closingRows,
    batch: ({ calls, ended, gaps }) =>
      [page(calls), ...ended.map((call) => callRow(call, 'outcome')), ...gaps.map(gapRow)].join(''),
  };
}

function once(first: string, later = ''): () => string {
  let isFirst = true;
  return () => {
    const text = isFirst ? first : later;
    isFirst = false;
    return text;
  };
}
