import { z } from 'zod';
import { SignedIdentity } from '../../federation/identity.js';
import * as replies from '../replies.js';
import type { Operation } from './operation.js';

export const NODE_OPERATIONS = {
  whoami: {
    summary: 'Get the name and role of the caller',
    route: 'GET /v1/whoami',
    access: 'anyone',
    reply: replies.Whoami,
  },
  getSummary: {
    summary: "Count this organisation's agents and waiting approvals",
    route: 'GET /v1/summary',
    access: 'reader',
    reply: replies.Summary,
  },
  getAnchor: {
    summary: "Get this node's anchor and signed descriptor",
    route: 'GET /.well-known/agent-registry',
    access: 'anyone',
    urgent: true,
    publicity: 'document',
    reply: replies.Anchor,
  },
  getJwks: {
    summary: "Get this node's signing keys",
    route: 'GET /.well-known/jwks.json',
    access: 'anyone',
    publicity: 'document',
    reply: replies.Jwks,
  },
  updateIdentity: {
    summary: "Roll this node's keys over",
    route: 'PUT /v1/node/identity',
    access: 'admin',
    writes: true,
    body: z.strictObject(SignedIdentity.shape),
    reply: replies.NodeKeys,
  },
  health: {
    summary: 'Check that the process is up',
    route: 'GET /healthz',
    access: 'anyone',
    urgent: true,
    probe: true,
    publicity: 'fixed',
    reply: replies.Health,
  },
  ready: {
    summary: 'Check that the node can answer',
    route: 'GET /readyz',
    access: 'anyone',
    urgent: true,
    probe: true,
    publicity: 'fixed',
    reply: replies.Health,
  },
} as const satisfies Record<string, Operation>;
