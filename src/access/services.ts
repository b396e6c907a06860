import type { Verifier } from '../delegation/verifier.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { Activities } from './activity.js';
import { AnnouncedServices } from './announced-services.js';
import { Callers } from './callers.js';
import { Gateway } from './gateway.js';
import { GatewayFeed } from './gateway-feed.js';
import { Grants } from './grants.js';
import type { TokenAlgorithm } from './oauth/token-keys.js';
import { TokenKeys } from './oauth/token-keys.js';
import { TaskRights } from './task-rights.js';

/** The services that say who may do what here. */
export interface AccessServices {
  grants: Grants;
  callers: Callers;
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
  tokenKeys: TokenKeys;
  taskRights: TaskRights;
  activities: Activities;
  announced: AnnouncedServices;
}

export function createAccess(
  registry: OrgServices,
  federation: Federation,
  verifier: Verifier,
  tokenAlg: TokenAlgorithm,
): AccessServices {
  const grants = new Grants(registry.context, federation.trust);
  const callers = new Callers(registry, federation, verifier, grants);
  const tokenKeys = new TokenKeys(registry.context, tokenAlg);
  return {
    grants,
    callers,
    tokenKeys,
    taskRights: new TaskRights(registry.context, federation.trust, callers),
    activities: new Activities(registry.context, federation),
    announced: new AnnouncedServices(registry.context),
    gateway: new Gateway(registry, callers, tokenKeys),
    gatewayFeed: new GatewayFeed(registry.context, federation),
  };
}
