import type { Calls } from '../calls/calls.js';
import { CheckRecords } from '../calls/checks.js';
import { parsePrincipal } from '../core/access/principal.js';
import type { Verifier } from '../delegation/verifier.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { Activities } from './activity.js';
import { AnnouncedServices } from './announced-services.js';
import { Holds } from './call-approvals/holds.js';
import { Callers } from './callers.js';
import { Gateway } from './gateway.js';
import { GatewayFeed } from './gateway-feed.js';
import { Grants } from './grants.js';
import { LastUses } from './last-uses.js';
import { CallLimits } from './limits/call-limits.js';
import { AppDocuments } from './oauth/app-documents.js';
import { TokenFamilies } from './oauth/token-families.js';
import type { TokenAlgorithm } from './oauth/token-keys.js';
import { TokenKeys } from './oauth/token-keys.js';
import { GrantAdvisor } from './review/advice.js';
import { GrantedAnswers } from './review/partner-rights.js';
import { Review } from './review/review.js';
import { TaskRights } from './task-rights.js';
import { UsageSummaries } from './usage.js';

/** The services that say who may do what here. */
export interface AccessServices {
  grants: Grants;
  limits: CallLimits;
  callers: Callers;
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
  holds: Holds;
  tokenKeys: TokenKeys;
  tokenFamilies: TokenFamilies;
  appDocuments: AppDocuments;
  taskRights: TaskRights;
  activities: Activities;
  announced: AnnouncedServices;
  usage: UsageSummaries;
  review: Review;
  grantAdvisor: GrantAdvisor;
  grantedAnswers: GrantedAnswers;
}

export function createAccess(
  registry: OrgServices,
  federation: Federation,
  verifier: Verifier,
  calls: Calls,
  tokenAlg: TokenAlgorithm,
): AccessServices {
  const { context } = registry;
  const lastUses: LastUses = new LastUses(context, async (kind, id) => {
    const { records } = context.log;
    if (kind === 'service') return announced.has(id);
    if (kind === 'claim') return federation.trust.get(id) !== undefined;
    if (kind !== 'consent')
      return (await records.get(kind === 'capability' ? 'agent' : kind, id)) !== undefined;
    const [person = '', caller = ''] = id.split(' ');
    const { kind: callerKind, id: callerId } = parsePrincipal(caller, context.org);
    return Boolean((await records.get('person', person)) && (await records.get(callerKind, callerId)));
  });
  const limits = new CallLimits(context);
  const grants = new Grants(context, federation.trust, lastUses, limits);
  const announced = new AnnouncedServices(context, lastUses);
  const activities = new Activities(context, federation);
  const usage = new UsageSummaries(context, activities, lastUses);
  calls.onTaken((records) => usage.add(records));
  const callers = new Callers(registry, federation, verifier, grants);
  const tokenKeys = new TokenKeys(context, tokenAlg);
  const review = new Review(context, federation, callers, announced, lastUses);
  return {
    review,
    grantAdvisor: new GrantAdvisor(context, review, announced),
    grantedAnswers: new GrantedAnswers(context, federation, grants, announced),
    grants,
    limits,
    callers,
    tokenKeys,
    holds: new Holds(context, federation.trust, federation.suspensions),
    tokenFamilies: new TokenFamilies(context),
    appDocuments: new AppDocuments(context),
    taskRights: new TaskRights(context, federation.trust, callers),
    activities,
    announced,
    usage,
    gateway: new Gateway(registry, callers, tokenKeys, new CheckRecords(context, calls), limits),
    gatewayFeed: new GatewayFeed(context, federation),
  };
}
