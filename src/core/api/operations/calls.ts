import { EvidencePage, Recheck, RecheckRequest } from '../../calls/evidence.js';
import {
  CallChart,
  CallChartQuery,
  CallPage,
  CallQuery,
  CallTail,
  CallTailQuery,
} from '../../calls/queries.js';
import { ReportTaken, SentCallReport } from '../../calls/report.js';
import type { Operation } from './operation.js';

/** Records are more private than the log, so the handler narrows each search to what its caller may see. */
const search = { access: 'records' } as const;

export const CALL_OPERATIONS = {
  reportCalls: {
    summary: "Add a door's decisions to the record of calls",
    route: 'POST /v1/gateway/calls',
    access: 'admin',
    roles: ['admin', 'guard'],
    writes: true,
    ownAllowance: true,
    lenientJson: true,
    body: SentCallReport,
    reply: ReportTaken,
  },
  listCalls: {
    summary: 'Search the record of calls',
    route: 'GET /v1/calls',
    ...search,
    query: CallQuery,
    reply: CallPage,
  },
  getCallEvidence: {
    summary: 'Get records of calls with their proofs, one host after another',
    route: 'GET /v1/calls/evidence',
    ...search,
    query: CallQuery,
    reply: EvidencePage,
  },
  recheckCalls: {
    summary: 'Ask a host again for the records of saved evidence',
    route: 'POST /v1/calls/recheck',
    ...search,
    body: RecheckRequest,
    reply: Recheck,
  },
  chartCalls: {
    summary: 'Count the calls here over time, by verdict',
    route: 'GET /v1/calls/chart',
    ...search,
    query: CallChartQuery,
    reply: CallChart,
  },
  tailCalls: {
    summary: 'Get the records that have come in since the last time of asking',
    route: 'GET /v1/calls/tail',
    ...search,
    query: CallTailQuery,
    reply: CallTail,
  },
} as const satisfies Record<string, Operation>;
