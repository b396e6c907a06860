import type { DelegationServices } from '../delegation/services.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import { Callers } from './callers.js';
import { Gateway } from './gateway.js';
import { GatewayFeed } from './gateway-feed.js';
import { Grants } from './grants.js';

/** The services that say who may do what here. */
export interface AccessServices {
  grants: Grants;
  callers: Callers;
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
}

export function createAccess(
  registry: Registry,
  federation: Federation,
  { verifier, sync }: DelegationServices,
): AccessServices {
  const grants = new Grants(registry.context, federation.trust);
  const callers = new Callers(registry, federation, verifier, grants);
  sync.refusalOfTask = (claims, actions) => callers.refusalOfTask(claims, actions);
  return {
    grants,
    callers,
    gateway: new Gateway(registry, callers),
    gatewayFeed: new GatewayFeed(registry.context, federation),
  };
}
