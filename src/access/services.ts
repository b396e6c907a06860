import type { DelegationServices } from '../delegation/services.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import { Gateway } from './gateway.js';
import { GatewayFeed } from './gateway-feed.js';

/** The services that say who may do what here. */
export interface AccessServices {
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
}

export function createAccess(
  registry: Registry,
  federation: Federation,
  { verifier }: DelegationServices,
): AccessServices {
  return {
    gateway: new Gateway(registry, verifier),
    gatewayFeed: new GatewayFeed(registry.context, federation),
  };
}
