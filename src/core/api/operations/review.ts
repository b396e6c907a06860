import { z } from 'zod';
import { BOUNDS, bounded } from '../bounds.js';
import { Capability, Org, ServiceName, Text, Time } from '../fields.js';
import { paging } from '../query-fields.js';
import * as replies from '../replies.js';
import type { Operation } from './operation.js';

const ReviewQuery = z.strictObject({
  service: ServiceName.optional().describe('Only rights that count at this announced service.'),
  capability: Capability.optional().describe('Only rights to this, or to any part of this pattern.'),
  agent: bounded(Text, BOUNDS.grantTarget)
    .optional()
    .describe('Only those of this agent or app, or of any that a pattern such as *@globex.example takes in.'),
  unused_since: Time.optional().describe('Only those with no recorded use from this time on.'),
  ...paging,
});

export const REVIEW_OPERATIONS = {
  review: {
    summary: 'List who may use what here, by which right, and when it was last used',
    route: 'GET /v1/review',
    access: 'reader',
    query: ReviewQuery,
    reply: replies.ReviewPage,
  },
  getGrantAdvice: {
    summary: 'Get the rights that overlap a grant, and what in it looks mistaken',
    route: 'GET /v1/grants/{id}/advice',
    access: 'reader',
    reply: replies.GrantAdvice,
  },
  getPartnerRights: {
    summary: 'Ask a partner what it has granted one of our agents, and at which services',
    route: 'GET /v1/registry/{id}/partner-rights',
    access: 'reader',
    scoped: true,
    query: z.strictObject({ org: Org.describe('The partner.') }),
    reply: replies.PartnerRights,
  },
} as const satisfies Record<string, Operation>;
