import { Heartbeat, AGENT_REQUESTS as signed } from '../../agent/requests.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

const change = { access: 'signed', reply: replies.Changed } as const;
const urgent = { ...change, query: requests.InterventionQuery } as const;

export const AGENT_OPERATIONS = {
  register: {
    summary: 'Register an agent',
    route: 'POST /v1/registry/register',
    ...change,
    body: signed.register,
    creates: true,
  },
  challenge: {
    summary: 'Get the text to sign for a request',
    route: 'POST /v1/registry/challenge',
    access: 'anyone',
    body: requests.Challenge,
    reply: replies.Challenge,
  },
  listAgents: {
    summary: 'Find agents, here or at partners',
    route: 'GET /v1/registry',
    access: 'reader',
    query: requests.AgentQuery,
    reply: replies.AgentPage,
  },
  searchAgents: {
    summary: 'Find the best agents for a text, here and at partners',
    route: 'GET /v1/search',
    access: 'reader',
    query: requests.SearchQuery,
    reply: replies.SearchResult,
  },
  getAgent: {
    summary: "Look up an agent, local or a partner's",
    route: 'GET /v1/registry/{id}',
    access: 'reader',
    reply: replies.AgentView,
  },
  getAgents: {
    summary: 'Look up many agents at once',
    route: 'POST /v1/lookups',
    access: 'reader',
    body: requests.Lookups,
    reply: replies.Lookups,
  },
  getEntry: {
    summary: "Get an agent's full entry, as JSON or YAML",
    route: 'GET /v1/registry/{id}/entry',
    access: 'reader',
    query: requests.EntryQuery,
    reply: replies.AgentEntry,
  },
  getCard: {
    summary: "Get an agent's A2A card, local or a partner's",
    route: 'GET /v1/registry/{id}/.well-known/agent-card.json',
    access: 'public',
    reply: replies.SignedCard,
  },
  update: {
    summary: 'Change tools, models, tags, metadata or visibility',
    route: 'PATCH /v1/registry/{id}',
    ...change,
    body: signed.update,
    mayWait: true,
  },
  setCapabilities: {
    summary: "Replace an agent's capabilities",
    route: 'PATCH|POST /v1/registry/{id}/capabilities',
    ...change,
    body: signed.capabilities,
    mayWait: true,
  },
  transfer: {
    summary: 'Give an agent to another owner',
    route: 'POST /v1/registry/{id}/transfer',
    ...change,
    body: signed.transfer,
  },
  bindHardware: {
    summary: 'Bind a TPM key, which must then sign each rotation',
    route: 'POST /v1/registry/{id}/hardware',
    ...change,
    body: signed['hardware.bind'],
  },
  rotate: {
    summary: "Start replacing an agent's key",
    route: 'POST /v1/registry/{id}/rotate',
    ...change,
    body: signed.rotate,
  },
  completeRotation: {
    summary: 'End the rotation window early',
    route: 'POST /v1/registry/{id}/rotate/complete',
    ...change,
    body: signed['rotate.complete'],
  },
  recover: {
    summary: 'Replace a stolen or lost key at once',
    route: 'POST /v1/registry/{id}/recover',
    ...urgent,
    body: signed.recover,
  },
  suspend: {
    summary: 'Suspend an agent',
    route: 'POST /v1/registry/{id}/suspend',
    ...urgent,
    body: signed.suspend,
  },
  unsuspend: {
    summary: 'Lift a suspension',
    route: 'POST /v1/registry/{id}/unsuspend',
    ...change,
    body: signed.unsuspend,
  },
  revoke: {
    summary: 'Revoke an agent for good',
    route: 'POST /v1/registry/{id}/revoke',
    ...urgent,
    body: signed.revoke,
  },
  heartbeat: {
    summary: 'Report that an agent is alive',
    route: 'POST /v1/registry/{id}/heartbeat',
    access: 'signed',
    body: Heartbeat,
    reply: replies.Heartbeat,
  },
  verifyMessage: {
    summary: "Check an agent's signed message",
    route: 'POST /v1/identity/verify',
    access: 'reader',
    body: requests.Verification,
    reply: replies.Verdict,
  },
  getIdentity: {
    summary: "Get an agent's keys and status",
    route: 'GET /v1/identity/{id}',
    access: 'reader',
    reply: replies.AgentIdentity,
  },
  listApprovals: {
    summary: "List agents' requests",
    route: 'GET /v1/approvals',
    access: 'reader',
    query: requests.ApprovalQuery,
    reply: replies.ApprovalPage,
  },
  getApproval: {
    summary: 'Get one request',
    route: 'GET /v1/approvals/{id}',
    access: 'reader',
    reply: replies.Approval,
  },
  approve: {
    summary: 'Grant a request',
    route: 'POST /v1/approvals/{id}/approve',
    access: 'signed',
    body: signed['approval.approve'],
    reply: replies.Approval,
  },
  deny: {
    summary: 'Refuse a request',
    route: 'POST /v1/approvals/{id}/deny',
    access: 'signed',
    body: signed['approval.deny'],
    reply: replies.Approval,
  },
} as const satisfies Record<string, Operation>;
