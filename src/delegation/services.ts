import { Gateway } from '../access/gateway.js';
import { GatewayFeed } from '../access/gateway-feed.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import { Delegations } from './delegations.js';
import { Ledger } from './records.js';
import { Exchange } from './sync.js';
import { Handover } from './task-mover.js';
import { Verifier } from './verifier.js';

/** The services for tokens, tasks and gateways. */
export interface DelegationServices {
  verifier: Verifier;
  ledger: Ledger;
  exchange: Exchange;
  delegations: Delegations;
  handover: Handover;
  gateway: Gateway;
  gatewayFeed: GatewayFeed;
}

export function createDelegation(registry: Registry, federation: Federation): DelegationServices {
  const verifier = new Verifier(registry, federation);
  const ledger = new Ledger(registry.context, verifier);
  const exchange = new Exchange(registry.context, federation, ledger);
  federation.responder.delegations = exchange;
  return {
    verifier,
    ledger,
    exchange,
    delegations: new Delegations(registry, federation, ledger, exchange),
    handover: new Handover(registry, federation, ledger, exchange),
    gateway: new Gateway(registry, verifier),
    gatewayFeed: new GatewayFeed(registry.context, federation),
  };
}
