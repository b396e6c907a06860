import * as schemas from '../../call-approvals/schemas.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

const forApprovers = { access: 'person', roles: ['admin'] } as const;
const forGuards = {
  access: 'admin',
  roles: ['admin', 'guard'],
  writes: true,
  reply: schemas.HoldState,
} as const;

export const CALL_APPROVAL_OPERATIONS = {
  listCallApprovals: {
    summary: 'List the calls that wait for approval',
    route: 'GET /v1/call-approvals',
    ...forApprovers,
    query: requests.Paging,
    reply: schemas.CallApprovalPage,
  },
  getCallApproval: {
    summary: "Get a call's request for approval",
    route: 'GET /v1/call-approvals/{id}',
    ...forApprovers,
    reply: schemas.CallApproval,
  },
  approveCall: {
    summary: 'Let a waiting call run once',
    route: 'POST /v1/call-approvals/{id}/approve',
    ...forApprovers,
    writes: true,
    reply: schemas.CallApproval,
  },
  denyCall: {
    summary: 'Refuse a waiting call',
    route: 'POST /v1/call-approvals/{id}/deny',
    ...forApprovers,
    writes: true,
    body: schemas.CallDenial,
    reply: schemas.CallApproval,
  },
  holdCall: {
    summary: 'Ask for the approval of a call that a guard holds',
    route: 'POST /v1/gateway/holds',
    ...forGuards,
    body: schemas.HeldCall,
  },
  awaitCallApproval: {
    summary: 'Wait for that approval, and use it up',
    route: 'POST /v1/gateway/holds/{id}/wait',
    ...forGuards,
    body: schemas.ApprovalWait,
  },
  withdrawHeldCall: {
    summary: 'Withdraw the request of a caller that has lost its right',
    route: 'DELETE /v1/gateway/holds/{id}',
    ...forGuards,
  },
} as const satisfies Record<string, Operation>;
