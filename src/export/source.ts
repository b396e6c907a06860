export const EXPORT_SOURCES = ['entries', 'calls', 'gaps'] as const;

/** One OTLP log, before it is encoded. */
export interface ExportedLog {
  event: 'entry' | 'call' | 'outcome' | 'gap' | 'gap_closed';
  /** The same each time that it is sent, so that repeats can be dropped. */
  uid: string;
  /** As in RFC 3339. */
  at: string;
  isWarning: boolean;
  traceId?: string | null;
  /** The members that people search by. Those without a value are left out. */
  attributes: Record<string, string | number | null>;
  body: object;
}

export interface ExportBatch<Cursor> {
  logs: ExportedLog[];
  /** Where to go on from, once the collector has these. */
  cursor: Cursor;
  /** Whether to ask again at once. */
  more: boolean;
}

/** Something stored that is exported in order. It is its own queue, so an outage holds nothing in memory. */
export interface ExportSource<Cursor> {
  readonly name: (typeof EXPORT_SOURCES)[number];
  /** How often to look for something new, if that costs too much to do at the usual pace. */
  readonly pollMs?: number;
  /** About `most` logs. Undefined if there is nothing new. Without a cursor, it starts at the beginning. */
  after(cursor: Cursor | undefined, most: number): Promise<ExportBatch<Cursor> | undefined>;
}
