/** The console's bounds on time and size. */
import { HOUR, MINUTE, SECOND } from '../core/limits.js';

export const BOUNDS = {
  /** Partners' changes and link health raise no event here, so pages also ask again. */
  refreshMs: 3 * SECOND,
  refreshGapMs: 300,
  /** An answer that nothing has renewed for this long is replaced by an error. */
  answerLifeMs: 10 * SECOND,
  reconnectMs: 2 * SECOND,
  /** A sign-in ends when no tab has used it for this long. Its last use is noted once in each step. */
  idleMs: 12 * HOUR,
  idleStepMs: MINUTE,
  /** How long a tab waits for another to renew the sign-in. */
  renewalTurnMs: 30 * SECOND,
  typingMs: 250,
  /** Allow works once its page has had the focus for this long. It outlasts a double click. */
  armingMs: 700,
  /** Unsaved forms and open dialogs that one tab remembers. */
  drafts: 40,
  rows: 50,
  panelRows: 10,
  /** How many pages Previous leads back. */
  previousPages: 200,
  /** A filter suggests the values of this many agents or delegations. */
  suggestionRows: 1000,
  /** A search of grants, approvals or delegations follows this many short pages, and then offers the next. */
  listPages: 5,
  drawnPeers: 8,
  /** Grants that are searched for those of one partner. */
  searchedGrants: 2000,
  /** A search of calls follows this many short pages, and then offers the next. */
  callPages: 20,
  /** A chart, and a question to partners, are renewed this many times less often than a page. */
  costlySlowdown: 4,
  /** Waiting calls raise no event, and their callers are waiting, so they are renewed more often than a page. */
  waitingCallsSlowdown: 1 / 3,
  keyFileBytes: 16 * 1024,
  /** Entries of the log that are searched for one page of matches. */
  searchedEntries: 5000,
  exportBytes: 256 * 1024 * 1024,
} as const;
