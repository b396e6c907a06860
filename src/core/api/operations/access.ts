import { GrantRequest } from '../../access/grants.js';
import { SpendReply, SpendRequest } from '../../access/spending.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import { type Operation, READERS } from './operation.js';

/** A lease makes confirmations wait, and a report is believed, so neither is for agents or owners. */
const gatewayWork = { roles: ['admin', 'responder', 'reader', 'guard'], gatewaysOnly: true } as const;

export const ACCESS_OPERATIONS = {
  addGrant: {
    summary: 'Let an agent use something here',
    route: 'POST /v1/grants',
    access: 'admin',
    writes: true,
    query: requests.AddGrantQuery,
    body: GrantRequest,
    reply: replies.Grant,
    creates: true,
  },
  listGrants: {
    summary: 'List the grants',
    route: 'GET /v1/grants',
    access: 'reader',
    query: requests.GrantQuery,
    reply: replies.GrantPage,
  },
  getGrant: {
    summary: 'Get a grant, by its ID or name',
    route: 'GET /v1/grants/{id}',
    access: 'reader',
    reply: replies.Grant,
  },
  removeGrant: {
    summary: 'Remove a grant, by its ID or name',
    route: 'DELETE /v1/grants/{id}',
    access: 'admin',
    roles: ['admin', 'responder'],
    urgent: true,
    writes: true,
    query: requests.ConfirmQuery,
    reply: replies.RemovedGrant,
  },
  getRights: {
    summary: 'Get what an agent may do here, and why',
    route: 'GET /v1/registry/{id}/rights',
    access: 'reader',
    scoped: true,
    query: requests.RightsQuery,
    reply: replies.Rights,
  },
  checkCall: {
    summary: "Decide on an agent's call, for nginx or Envoy",
    route: 'GET /v1/gateway/check',
    access: 'agent',
    light: true,
    authorization: 'ignored',
    // Envoy asks with the method of the call that it is deciding on.
    anyMethod: true,
    query: requests.GatewayQuery,
    reply: replies.Caller,
  },
  getCallerFacts: {
    summary: 'Get what a gateway needs to decide by itself',
    route: 'POST /v1/gateway/facts',
    access: 'reader',
    roles: [...READERS, 'guard'],
    body: requests.CallerQuery,
    reply: replies.CallerFacts,
  },
  getManyCallerFacts: {
    summary: 'Get the same for many callers, with their rights',
    route: 'POST /v1/gateway/facts/batch',
    access: 'reader',
    ...gatewayWork,
    // A confirmation waits until a gateway has judged its open calls again.
    urgent: true,
    ownAllowance: true,
    body: requests.ManyCallersQuery,
    reply: replies.ManyCallerFacts,
  },
  spendCalls: {
    summary: "Count a door's calls against the limits of their grants",
    route: 'POST /v1/gateway/spend',
    access: 'admin',
    roles: ['admin', 'guard'],
    writes: true,
    // Callers set its pace, and must not be able to use up the allowance of the feed.
    ownAllowance: 'spending',
    body: SpendRequest,
    reply: SpendReply,
  },
  getTokenIssuer: {
    summary: "Get the issuer and the keys of this node's access tokens",
    route: 'GET /v1/oauth/issuer',
    access: 'anyone',
    publicity: 'document',
    reply: replies.TokenIssuer,
  },
  listPartnerIssuers: {
    summary: "List the partners' nodes, to which an agent may send an assertion",
    route: 'GET /v1/oauth/partners',
    access: 'reader',
    scoped: true,
    reply: replies.PartnerIssuers,
  },
  reportActivity: {
    summary: "Add to the counts of a guard's decisions",
    route: 'POST /v1/gateway/activity',
    access: 'reader',
    ...gatewayWork,
    writes: true,
    body: requests.ActivityReport,
    reply: replies.ActivityTaken,
  },
  getActivity: {
    summary: 'Count what an agent has done here',
    route: 'GET /v1/registry/{id}/activity',
    access: 'reader',
    scoped: true,
    reply: replies.Activity,
  },
  announceService: {
    summary: "Say that a guard serves a service, and get that service's sealing key",
    route: 'POST /v1/gateway/service',
    access: 'admin',
    roles: ['admin', 'guard'],
    writes: true,
    // No session or task works at a guard until it has the key.
    ownAllowance: true,
    body: requests.ServiceAnnouncement,
    reply: replies.SealingKey,
  },
  listServices: {
    summary: 'List the services that guards have announced',
    route: 'GET /v1/services',
    access: 'reader',
    reply: replies.ServiceList,
  },
  followAsGateway: {
    summary: "Keep a gateway's cache under a lease",
    route: 'POST /v1/gateway/feed',
    access: 'reader',
    ...gatewayWork,
    urgent: true,
    // Strangers can make a gateway spend its allowance on lookups, and its lease must not suffer for that.
    ownAllowance: true,
    body: requests.GatewayPoll,
    reply: replies.GatewayFeed,
  },
} as const satisfies Record<string, Operation>;
