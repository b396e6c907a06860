/** Records of calls, one to a line. */
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { actionOf, outcomeText } from '../../core/calls/wording.js';
import { revealed } from '../../core/text/printable.js';

export type NamedCalls = Pick<CallPage, 'calls' | 'names'>;

const HEADINGS = ['TIME', 'AGENT', 'WHERE', 'VERDICT', 'RIGHT', 'OUTCOME', 'WHAT'];

/** One long name must not push every other row out of sight. A partner's agent and its person still fit. */
const WIDEST_PADDING = 80;

/** A list has no known end, so its columns widen to fit what has been seen, and never narrow. */
export class CallColumns {
  readonly #widths = HEADINGS.map(() => 0);
  #hasHeadings = false;

  /** With `namesHost`, each service is shown with its organisation. */
  constructor(private readonly namesHost: boolean) {}

  /** `ended` are calls that were shown before, without their outcomes. */
  lines({ calls, ended = [], names = {} }: NamedCalls & { ended?: readonly CallRecord[] }): string[] {
    const rows = [
      ...calls.map((call) => this.#cells(call, verdictOf(call, names), names)),
      ...ended.map((call) => this.#cells(call, '(ended)', names)),
    ];
    if (rows.length > 0 && !this.#hasHeadings) rows.unshift(HEADINGS);
    this.#hasHeadings ||= rows.length > 0;
    for (const row of rows) {
      for (const [at, { length }] of row.entries())
        this.#widths[at] = Math.max(this.#widths[at] ?? 0, Math.min(length, WIDEST_PADDING));
    }
    return rows.map((row) =>
      row
        .map((cell, at) => cell.padEnd(this.#widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    );
  }

  /** The caller's text comes last, where it can neither move a column nor pass for one. */
  #cells(call: CallRecord, verdict: string, names: Record<string, string>): string[] {
    const { at, agent, person, service, org, right } = call;
    return [
      at,
      person === null ? agent : `${agent} for ${word(names[person] ?? person)}`,
      this.namesHost ? `${service} at ${org}` : service,
      verdict,
      right?.delegation_id ?? right?.grant_id ?? right?.source,
      outcomeText(call),
      whatOf(call),
    ].map((cell) => revealed(cell || '-'));
  }
}

function verdictOf(
  { verdict, why, count = 1, approved_by }: CallRecord,
  names: Record<string, string>,
): string {
  if (verdict === 'allowed' && approved_by) return `allowed by ${word(names[approved_by] ?? approved_by)}`;
  return `${verdict}${count > 1 ? ` ${count} times` : ''}${why === null ? '' : `: ${why}`}`;
}

function whatOf(call: CallRecord): string {
  const { resources, capability, truncated } = call;
  return [
    ...[...actionOf(call), ...resources].map(word),
    capability !== null && `[${word(capability)}]`,
    call.arguments && JSON.stringify(call.arguments),
    truncated && '(text cut short)',
  ]
    .filter(Boolean)
    .join(' ');
}

/** Quotes all but a plain word, so that one resource cannot read as two, or as a remark of ours. */
function word(text: string): string {
  return /^[^\s"\\()[\]{}]+$/.test(text) ? text : JSON.stringify(text);
}
