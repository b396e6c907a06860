import type { Calls } from '../calls/calls.js';
import { CheckRecords } from '../calls/checks.js';
import type { Verifier } from '../delegation/verifier.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { Activities } from './activity.js';
import { AnnouncedServices } from './announced-services.js';
import { Callers } from './callers.js';
import { Gateway } from './gateway.js';
import { GatewayFeed } from './gateway-feed.js';
import { Grants } from './grants.js';
import { LastUses } from './last-uses.js';
import { AppDocuments } from './oauth/app-documents.js';
import { TokenFamilies } from './oauth/token-families.js';
import type { TokenAlgorithm } from './oauth/token-keys.js';
import { TokenKeys } from './oauth/token-keys.js';
import { TaskRights } from './task-rights.js';
import { UsageSummaries } from './usage.js';

/** The services that say who may do what here. */
export interface AccessServices {
  grants: Grants;
  callers: Callers;
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
  tokenKeys: TokenKeys;
  tokenFamilies: TokenFamilies;
  appDocuments: AppDocuments;
  taskRights: TaskRights;
  activities: Activities;
  announced: AnnouncedServices;
  usage: UsageSummaries;
}

export function createAccess(
  registry: OrgServices,
  federation: Federation,
  verifier: Verifier,
  calls: Calls,
  tokenAlg: TokenAlgorithm,
): AccessServices {
  const { context } = registry;
  const lastUses: LastUses = new LastUses(context, async (kind, id) =>
    kind === 'grant' ? (await context.log.records.get('grant', id)) !== undefined : announced.has(id),
  );
  const grants = new Grants(context, federation.trust, lastUses);
  const announced = new AnnouncedServices(context, lastUses);
  const activities = new Activities(context, federation);
  const usage = new UsageSummaries(context, activities, lastUses);
  calls.onTaken((records) => usage.add(records));
  const callers = new Callers(registry, federation, verifier, grants);
  const tokenKeys = new TokenKeys(context, tokenAlg);
  return {
    grants,
    callers,
    tokenKeys,
    tokenFamilies: new TokenFamilies(context),
    appDocuments: new AppDocuments(context),
    taskRights: new TaskRights(context, federation.trust, callers),
    activities,
    announced,
    usage,
    gateway: new Gateway(registry, callers, tokenKeys, new CheckRecords(context, calls)),
    gatewayFeed: new GatewayFeed(context, federation),
  };
}
