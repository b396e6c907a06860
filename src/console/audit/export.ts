import { canonicalJson } from '../../core/encoding/json.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { Entry } from '../../core/log/entry.js';
import { particularsOf } from '../../core/log/particulars.js';
import { csvHead, csvRow } from '../../core/text/csv.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';
import { download } from '../parts/download.js';
import { entriesUpTo, type ListedEntry, type LogFilter, matches, queryOf, subjectOf } from './entries.js';

const COLUMNS = [
  'seq',
  'timestamp',
  'registry_action',
  'subject',
  'previous_status',
  'new_status',
  'authenticated_as',
  'initiated_by',
  'reason',
  'hash',
  'name',
  'role',
  'from',
  'to',
  'capabilities',
  'terms',
  'until',
] as const;

const FORMATS = {
  jsonl: {
    type: 'application/x-ndjson',
    head: '',
    line: (entry: ListedEntry): string => `${canonicalJson(entry)}\n`,
  },
  csv: {
    type: 'text/csv',
    head: csvHead(COLUMNS),
    line(entry: ListedEntry): string {
      const { name = null, role = null } = entry.authority ?? {};
      const cells = { ...entry, ...particularsOf(entry as Entry), subject: subjectOf(entry), name, role };
      return csvRow(COLUMNS.map((column) => cells[column]));
    },
  },
};

/** Saves every match, oldest first, as the log stood when this began. */
export async function exportLog(
  api: Api,
  filter: LogFilter,
  now: number,
  format: keyof typeof FORMATS,
): Promise<void> {
  const { type, head, line } = FORMATS[format];
  const { org, size } = parseNote(await api('getCheckpoint'));
  const lines = [head];
  let length = 0;
  for await (const entry of entriesUpTo(api, size, queryOf(filter, now))) {
    if (!matches(entry, filter)) continue;
    const text = line(entry);
    lines.push(text);
    length += text.length;
    if (length > BOUNDS.exportBytes)
      throw new Error(
        'That is too much to export from a browser. Narrow the filter, or run `agent-registry audit export`.',
      );
  }
  download(`${org}-audit.${format}`, type, lines);
}
