import { NewGrant } from '../../access/grants.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

export const ACCESS_OPERATIONS = {
  addGrant: {
    summary: 'Let an agent use something here',
    route: 'POST /v1/grants',
    access: 'admin',
    writes: true,
    body: NewGrant,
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
  getGrant: { summary: 'Get a grant', route: 'GET /v1/grants/{id}', access: 'reader', reply: replies.Grant },
  removeGrant: {
    summary: 'Remove a grant',
    route: 'DELETE /v1/grants/{id}',
    access: 'admin',
    writes: true,
    query: requests.ConfirmQuery,
    reply: replies.RemovedGrant,
  },
  getRights: {
    summary: 'Get what an agent may do here, and why',
    route: 'GET /v1/registry/{id}/rights',
    access: 'reader',
    query: requests.RightsQuery,
    reply: replies.Rights,
  },
  checkCall: {
    summary: "Decide on an agent's call, for nginx or Envoy",
    route: 'GET /v1/gateway/check',
    access: 'agent',
    query: requests.GatewayQuery,
    reply: replies.Caller,
  },
  getCallerFacts: {
    summary: 'Get what a gateway needs to decide by itself',
    route: 'POST /v1/gateway/facts',
    access: 'reader',
    body: requests.CallerQuery,
    reply: replies.CallerFacts,
  },
  getTokenIssuer: {
    summary: "Get the issuer and the keys of this node's access tokens",
    route: 'GET /v1/oauth/issuer',
    access: 'anyone',
    reply: replies.TokenIssuer,
  },
  listPartnerIssuers: {
    summary: "List the partners' nodes, to which an agent may send an assertion",
    route: 'GET /v1/oauth/partners',
    access: 'reader',
    reply: replies.PartnerIssuers,
  },
  reportActivity: {
    summary: "Add to the counts of a guard's decisions",
    route: 'POST /v1/gateway/activity',
    access: 'reader',
    writes: true,
    body: requests.ActivityReport,
    reply: replies.ActivityTaken,
  },
  getActivity: {
    summary: 'Get what an agent has done at guards here',
    route: 'GET /v1/registry/{id}/activity',
    access: 'reader',
    reply: replies.Activity,
  },
  followAsGateway: {
    summary: "Keep a gateway's cache under a lease",
    route: 'POST /v1/gateway/feed',
    access: 'reader',
    body: requests.GatewayPoll,
    reply: replies.GatewayFeed,
  },
} as const satisfies Record<string, Operation>;
