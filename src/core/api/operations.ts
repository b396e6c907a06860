/** The API as one table. The server's routes, the client's calls and the OpenAPI document all come from it. */

import type { z } from 'zod';
import { ACCESS_OPERATIONS } from './operations/access.js';
import { ADMINISTRATION_OPERATIONS } from './operations/administration.js';
import { AGENT_OPERATIONS } from './operations/agents.js';
import { AUDIT_OPERATIONS } from './operations/audit.js';
import { CALL_APPROVAL_OPERATIONS } from './operations/call-approvals.js';
import { CALL_OPERATIONS } from './operations/calls.js';
import { DELEGATION_OPERATIONS } from './operations/delegations.js';
import { FEDERATION_OPERATIONS } from './operations/federation.js';
import { ISSUER_OPERATIONS } from './operations/issuers.js';
import { NODE_OPERATIONS } from './operations/node.js';
import { PEOPLE_OPERATIONS } from './operations/people.js';
import { REVIEW_OPERATIONS } from './operations/review.js';
import { SETUP_OPERATIONS } from './operations/setup.js';

export type { Operation, RouteTerms } from './operations/operation.js';

export const OPERATIONS = {
  ...AGENT_OPERATIONS,
  ...DELEGATION_OPERATIONS,
  ...ACCESS_OPERATIONS,
  ...REVIEW_OPERATIONS,
  ...PEOPLE_OPERATIONS,
  ...CALL_OPERATIONS,
  ...CALL_APPROVAL_OPERATIONS,
  ...ADMINISTRATION_OPERATIONS,
  ...ISSUER_OPERATIONS,
  ...SETUP_OPERATIONS,
  ...AUDIT_OPERATIONS,
  ...FEDERATION_OPERATIONS,
  ...NODE_OPERATIONS,
} as const;

/** `after` is the position at which it opened, from which to resume if it ends before its first item. */
export type Stream<Item> = AsyncIterable<Item> & { after: number };

export type OperationId = keyof typeof OPERATIONS;
type Spec<Id extends OperationId> = (typeof OPERATIONS)[Id];

export type ScopedRead = { [Id in OperationId]: Spec<Id> extends { scoped: true } ? Id : never }[OperationId];

export type QueryInput<Id extends OperationId> =
  Spec<Id> extends { query: infer S extends z.ZodType } ? z.input<S> : never;
export type BodyInput<Id extends OperationId> =
  Spec<Id> extends { body: infer S extends z.ZodType } ? z.input<S> : never;
export type Query<Id extends OperationId> =
  Spec<Id> extends { query: infer S extends z.ZodType } ? z.output<S> : undefined;
export type Body<Id extends OperationId> =
  Spec<Id> extends { body: infer S extends z.ZodType } ? z.output<S> : undefined;
export type Reply<Id extends OperationId> =
  Spec<Id> extends { streams: true } ? Stream<z.output<Spec<Id>['reply']>> : z.output<Spec<Id>['reply']>;

export function routeOf(id: OperationId): { methods: [string, ...string[]]; path: string } {
  const [methods, path] = OPERATIONS[id].route.split(' ') as [string, string];
  return { methods: methods.split('|') as [string, ...string[]], path };
}
