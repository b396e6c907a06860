/** The three forms in which `calls` prints. Each holds the gaps and the failures beside the records. */
import type { CallBatch, CallPage } from '../../client/index.js';
import { CALLS_CSV_HEAD, callRow, closingRows, gapRow, withName } from '../../core/calls/csv.js';
import { gapSentence } from '../../core/calls/wording.js';
import { revealed } from '../../core/text/printable.js';
import { failureLine } from '../peers/failures.js';
import { CallColumns, type NamedCalls } from './lines.js';

/** Each gives the next text to print, so that a search of any size needs the memory of one page. */
export interface CallsForm {
  page(page: NamedCalls): string;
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
    page: (page) => linesOf(columns.lines(page)),
    end: (summary, pending) => linesOf([...omissionLines(summary), ...(pending ? [pending] : [])]),
    batch: (batch) => linesOf([...columns.lines(batch), ...omissionLines(batch)]),
  };
}

export function jsonForm(): CallsForm {
  const opening = once('{"calls":[');
  const separator = once('', ',');
  return {
    page: ({ calls }) => opening() + calls.map((call) => separator() + jsonOf(call)).join(''),
    end: ({ next_cursor, ...rest }) =>
      `],${jsonOf({ ...rest, more: Boolean(next_cursor) }).slice('{'.length)}\n`,
    batch: ({ calls, ended, gaps, names }) =>
      linesOf([
        ...calls.map((call) => jsonOf({ type: 'call', ...withName(call, names) })),
        ...ended.map((call) => jsonOf({ type: 'outcome', ...withName(call, names) })),
        ...gaps.map((gap) => jsonOf({ type: 'gap', ...gap })),
      ]),
  };
}

export function csvForm(): CallsForm {
  const head = once(CALLS_CSV_HEAD);
  const page = ({ calls, names }: NamedCalls): string =>
    head() + calls.map((call) => callRow(withName(call, names))).join('');
  return {
    page,
    end: closingRows,
    batch: ({ calls, ended, gaps, names }) =>
      [
        page({ calls, names }),
        ...ended.map((call) => callRow(withName(call, names), 'outcome')),
        ...gaps.map(gapRow),
      ].join(''),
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
