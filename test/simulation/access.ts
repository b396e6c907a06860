import type { Agent, Caller } from './cast.js';
import type { Host } from './host.js';
import type { Answer, Right } from './judge.js';
import { toBeAmong } from './people.js';

export interface Grant extends Right {
  org: string;
  /** An ID, or the start of one and `*`. */
  to: string;
  capabilities: string[];
  holding: string | undefined;
  /** The one method that its condition lets through. */
  method: string | undefined;
  /** `*`, a person's name or `group:NAME`. It then serves only calls for people. */
  actingFor?: string;
  limit?: { calls: number; per: '2s' | '1d'; each?: boolean };
  approvers?: string[];
  /** Whether it was made, and nobody has done anything that could end it. */
  isCertain: boolean;
}

/** What a call asks for. */
export interface Wanted {
  capability: string | undefined;
  method: string | undefined;
}

/** That `host` takes `peer` at its word. */
export const claimsOf = (peer: Host, host: Host): Right => ({
  home: host,
  name: `the claims of ${peer.org} to ${host.org}`,
});

/** What admins have asked their nodes to allow. It shares no code with the product's own rules. */
export class Access {
  /** Each from before it was sent, since its reply may be lost. */
  readonly grants: Grant[] = [];
  /** The partners' agents that each host has tried to suspend, and has not lifted since. */
  readonly suspensions = new Set<{ host: Host; agent: Agent; isChanging: boolean }>();
  /** The standing grants of the guard's node, one to all the agents of each partner. */
  readonly passes: Grant[] = [];

  /** What a caller can expect to be allowed where a partner's claims are no rights. */
  rightWithoutClaims(by: Host, { agent, delegation }: Caller) {
    const pass = this.passes.find((grant) => grant.home === by && isTo(grant, agent));
    return pass && !delegation ? pass.name : 'deploy';
  }

  /** What a gate's yes must rest on. A partner's claims never count at the guard, or for an access token. */
  needs(by: Host, caller: Caller, wanted: Wanted, takesClaims = true): Pick<Answer, 'rights' | 'anyOf'> {
    const { agent, delegation, rights, accessToken } = caller;
    const countsClaims = takesClaims && !accessToken;
    const capability = wanted.capability ?? accessToken?.scope;
    if (accessToken && (accessToken.issuer !== by || accessToken.scope !== capability))
      return { rights, anyOf: [] };
    if (caller.consent) return this.#needsForPerson(by, caller, capability);
    if (!delegation)
      return { rights, anyOf: this.groundsOf(by, agent, { ...wanted, capability }, countsClaims) };
    if (delegation.root === by) return { rights };
    if (!countsClaims) return { rights, anyOf: [] };
    return { rights: [...rights, ...[delegation.root, agent.home].map((peer) => claimsOf(peer, by))] };
  }

  /** Each thing that would be enough to let the call in. */
  groundsOf(by: Host, agent: Agent, { capability, method }: Wanted, countsClaims = true): Right[] {
    const gives = (held: string[]) => capability === undefined || held.includes(capability);
    const granted = this.grants.filter(
      (grant) =>
        grant.home === by &&
        !grant.actingFor &&
        isTo(grant, agent) &&
        gives(grant.capabilities) &&
        [undefined, method].includes(grant.method),
    );
    const isOwn = gives(agent.capabilities) && (countsClaims || agent.home === by);
    return isOwn ? [claimsOf(agent.home, by), ...granted] : granted;
  }

  /** A grant with `acting_for`, within the consent, and nothing else. No two such grants give the same capability. */
  #needsForPerson(by: Host, { agent, consent, rights }: Caller, capability: string) {
    const grant = this.grants.find(
      (one) => one.home === by && one.actingFor && isTo(one, agent) && one.capabilities.includes(capability),
    );
    const isCovered = consent.at === by && consent.capabilities.includes(capability);
    const among = grant && isCovered && toBeAmong(grant.actingFor, consent.person, by);
    return among ? { rights: [...rights, ...among], anyOf: [grant] } : { rights, anyOf: [] };
  }
}

export function isTo({ org, to, holding }: Grant, { home, id, capabilities }: Agent) {
  const isNamed = to.endsWith('*') ? id.startsWith(to.slice(0, -1)) : id === to;
  return org === home.org && isNamed && (holding === undefined || capabilities.includes(holding));
}
