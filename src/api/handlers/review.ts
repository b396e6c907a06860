import { askForRights } from '../../access/review/partner-rights.js';
import { mayCall } from '../../core/api/roles.js';
import type { Handlers, Services } from '../call.js';

export const reviewHandlers = ({ registry, federation, access }: Services) =>
  ({
    review: ({ query, caller, basis }) =>
      access.review.list(query, mayCall(caller.bearer?.role, 'listPeople'), basis),
    getGrantAdvice: ({ id, basis }) => access.grantAdvisor.on(id, basis),
    getPartnerRights: ({ id, query, signal, basis }) =>
      askForRights(registry.context, federation, { agentId: id, org: query.org }, signal, basis),
  }) satisfies Partial<Handlers>;
