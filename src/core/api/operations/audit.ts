import { z } from 'zod';
import { JointReceiptRequest } from '../../agent/many.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

export const AUDIT_OPERATIONS = {
  listEntries: {
    summary: 'Read the audit log',
    route: 'GET /v1/audit',
    access: 'reader',
    query: requests.LogQuery,
    reply: replies.EntryPage,
  },
  listAgentEntries: {
    summary: "Read an agent's history",
    route: 'GET /v1/registry/{id}/audit',
    access: 'reader',
    query: requests.AuditQuery,
    reply: replies.EntryPage,
  },
  getCheckpoint: {
    summary: "Get the log's signed checkpoint",
    route: 'GET /v1/audit/checkpoint',
    access: 'reader',
    query: requests.CheckpointQuery,
    reply: z.string(),
  },
  proveInclusion: {
    summary: 'Prove that an entry is in the log',
    route: 'GET /v1/audit/proof/inclusion',
    access: 'reader',
    query: requests.InclusionQuery,
    reply: replies.Proof,
  },
  proveConsistency: {
    summary: 'Prove that the log only grew',
    route: 'GET /v1/audit/proof/consistency',
    access: 'reader',
    query: requests.ConsistencyQuery,
    reply: replies.Proof,
  },
  getReceipt: {
    summary: 'Confirm an earlier change again, and get its receipt',
    route: 'POST /v1/audit/receipt',
    access: 'reader',
    confirms: true,
    query: requests.ReceiptQuery,
    reply: replies.Receipt,
  },
  getJointReceipt: {
    summary: 'Confirm the same change to many agents, and get one receipt',
    route: 'POST /v1/audit/joint-receipt',
    access: 'reader',
    confirms: true,
    body: JointReceiptRequest,
    reply: replies.Receipt,
  },
  followEvents: {
    summary: 'Follow changes and alerts',
    route: 'GET /v1/events',
    access: 'reader',
    query: requests.EventQuery,
    reply: replies.Event,
    streams: true,
  },
} as const satisfies Record<string, Operation>;
