import * as delegation from '../../delegation/requests.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

const act = { access: 'signed', body: delegation.Act, reply: replies.Delegation } as const;

export const DELEGATION_OPERATIONS = {
  issueDelegation: {
    summary: 'Delegate to an agent, here or at a partner',
    route: 'POST /v1/delegation/issue',
    access: 'signed',
    body: delegation.Issue,
    reply: replies.Delegation,
    creates: true,
  },
  verifyDelegation: {
    summary: 'Check a token and every hop behind it',
    route: 'POST /v1/delegation/verify',
    access: 'reader',
    scoped: true,
    body: delegation.Verify,
    reply: replies.DelegationVerdict,
  },
  acceptDelegation: { summary: 'Take on a delegation', route: 'POST /v1/delegation/accept', ...act },
  rejectDelegation: { summary: 'Decline a delegation', route: 'POST /v1/delegation/reject', ...act },
  completeDelegation: { summary: 'End a delegation as done', route: 'POST /v1/delegation/complete', ...act },
  revokeDelegation: {
    summary: 'Take a delegation back',
    route: 'POST /v1/delegation/revoke',
    ...act,
    roles: ['admin', 'responder', 'owner'],
    urgent: true,
    query: requests.ConfirmQuery,
    reply: replies.RevokedDelegation,
  },
  listDelegations: {
    summary: 'List the delegations from and to this organisation',
    route: 'GET /v1/delegation',
    access: 'reader',
    scoped: true,
    query: requests.DelegationQuery,
    reply: replies.DelegationPage,
  },
  getDelegation: {
    summary: 'Get one delegation',
    route: 'GET /v1/delegation/{id}',
    access: 'reader',
    scoped: true,
    query: requests.ChainCheckQuery,
    reply: replies.Delegation,
  },
  countTasks: {
    summary: "Count what has become of a revoked agent's tasks so far",
    route: 'GET /v1/registry/{id}/tasks',
    access: 'reader',
    reply: replies.TaskCounts,
  },
} as const satisfies Record<string, Operation>;
