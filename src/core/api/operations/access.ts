import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

export const ACCESS_OPERATIONS = {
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
  followAsGateway: {
    summary: "Keep a gateway's cache under a lease",
    route: 'POST /v1/gateway/feed',
    access: 'reader',
    body: requests.GatewayPoll,
    reply: replies.GatewayFeed,
  },
} as const satisfies Record<string, Operation>;
