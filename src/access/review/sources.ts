/** Reads each kind of right for a review. */
import { Basis } from '../../core/access/basis.js';
import type { CallerQuery } from '../../core/access/credential.js';
import type { DecisionFacts } from '../../core/access/decision.js';
import { parseTarget, targetsOf, targetText } from '../../core/access/grants.js';
import { nameOf, type Principal, parsePrincipal } from '../../core/access/principal.js';
import { canAct } from '../../core/agent/lifecycle.js';
import type { HeldRight, Right } from '../../core/api/replies.js';
import { isOpen } from '../../core/delegation/chain.js';
import { shortName, statusAt } from '../../core/delegation/record.js';
import { DelegationStatus } from '../../core/delegation/requests.js';
import type { Scope } from '../../core/delegation/scope.js';
import { readToken } from '../../core/delegation/token.js';
import { hasCode, LOOKUP_FAILURES } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { anyOverlap, isPattern } from '../../core/names/capabilities.js';
import { within } from '../../core/oauth/access-token.js';
import type { ConsentRecord } from '../../core/people/records.js';
import type { DelegationRecord, GrantRecord } from '../../core/records.js';
import {
  capabilitiesOf,
  lentRights,
  type ReviewScene,
  rightOfAgent,
  rightOfConsent,
  rightOfDelegation,
  rightOfGrant,
  rightOfPartner,
  type StandingRight,
} from '../../core/review/held-rights.js';
import { targetsOverlap } from '../../core/review/overlap.js';
import { formatTime } from '../../core/time/format.js';
import type { Federation } from '../../federation/federation.js';
import type { Context } from '../../registry/context.js';
import type { Callers } from '../callers.js';
import { consentUseId } from '../last-uses.js';

export interface ReviewScope {
  scene: ReviewScene;
  /** Its ID may be a pattern. */
  target?: Principal;
  /** Set if the one agent that is asked about cannot act here. */
  blocked?: string;
  capabilities: readonly string[];
  /** A guard's, where claims give nothing. */
  service?: { name: string; url: string };
}

/** One record that was read. It has no `right` if it gives nothing in the scope. */
export interface ReadRight {
  id: string;
  right?: StandingRight;
  /** Where its uses are filed, if not under `id`. */
  useId?: string;
}

type Source = (scope: ReviewScope, after: string) => AsyncGenerator<ReadRight>;

const OPEN_DELEGATIONS = DelegationStatus.options.filter(isOpen).map((status) => `status=${status}`);

export class RightSources implements Record<HeldRight['source'], Source> {
  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
    private readonly callers: Callers,
  ) {}

  async *claim(scope: ReviewScope, after: string): AsyncGenerator<ReadRight> {
    if (scope.service) return;
    for (const peer of this.federation.trust.all()) {
      if (peer.org <= after || !isInScope(`*@${peer.org}`, scope)) continue;
      const right = rightOfPartner(peer, scope.scene);
      yield { id: peer.org, right: { ...right, blocked: await this.#whyBlocked(right.to, scope) } };
    }
  }

  async *grant(scope: ReviewScope, after: string): AsyncGenerator<ReadRight> {
    const { target } = scope;
    const { org, log } = this.context;
    const named = target && !isPattern(target.id) ? [targetsOf(target, org).map((to) => `to=${to}`)] : [];
    for await (const { id, value } of log.records.scan('grant', { terms: [...named, ['open']], after }))
      yield { id, right: await this.#ofGrant(value, scope) };
  }

  async *capability({ target, scene }: ReviewScope, after: string): AsyncGenerator<ReadRight> {
    const { org, log } = this.context;
    if (target && (target.kind === 'app' || target.org !== org || target.id <= after)) return;
    const agents = target ? log.records.each('agent', [target.id]) : log.records.scan('agent', { after });
    for await (const { id, value } of agents) yield { id, right: rightOfAgent(value, scene) };
  }

  async *delegation(scope: ReviewScope, after: string): AsyncGenerator<ReadRight> {
    const { target } = scope;
    const terms = [target && !isPattern(target.id) ? [`open=${nameOf(target)}`] : OPEN_DELEGATIONS];
    for await (const { id, value } of this.context.log.records.scan('delegation', { terms, after }))
      yield { id, right: await this.#ofDelegation(value, scope) };
  }

  async *consent(scope: ReviewScope, after: string): AsyncGenerator<ReadRight> {
    const { org, log } = this.context;
    for await (const { id, value } of log.records.scan('consent', { terms: [['open']], after })) {
      const useId = consentUseId(value.person, nameOf(parsePrincipal(value.to, org)));
      yield { id, useId, right: await this.#ofConsent(value, scope) };
    }
  }

  async #ofGrant(grant: GrantRecord, scope: ReviewScope): Promise<StandingRight | undefined> {
    if (!isInScope(grant.to, scope) || !anyOverlap(grant.capabilities, scope.capabilities)) return undefined;
    // Our own agent is known without asking anyone, so `holding` is tested on what it holds.
    const own = grant.peer ? undefined : await this.context.log.records.get('agent', grant.to);
    const scene = own ? { ...scope.scene, known: { ...own, heldAtHome: own.capabilities } } : scope.scene;
    const stopped = own && !canAct(own.status) ? `${own.agent_id} is ${own.status}.` : null;
    return { ...rightOfGrant(grant, scene), blocked: stopped ?? (await this.#whyBlocked(grant.to, scope)) };
  }

  async #ofDelegation(record: DelegationRecord, scope: ReviewScope): Promise<StandingRight | undefined> {
    const { home, now } = scope.scene;
    const to = shortName(record.subject, home);
    if (!isOpen(statusAt(record, now)) || !isInScope(to, scope)) return undefined;
    const { claims, request } = readToken(record.token);
    const holder = { to, since: formatTime(claims.iat * SECOND) };
    const rightTo = (rights: Right[], terms: Scope): StandingRight => {
      const counted = rights.filter(({ source }) => source !== 'claim' || !scope.service);
      return rightOfDelegation(record, holder, { ...terms, actions: capabilitiesOf(counted) });
    };
    // Only its chain tells where a token with a parent starts, and that may be here.
    const rootOrg = request.parent_token_id ? home : claims.iss;
    const atMost = rightTo(lentRights(to, rootOrg, claims.scope, scope.scene), claims.scope);
    if (!anyOverlap(atMost.capabilities, scope.capabilities)) return undefined;

    const facts = await this.#factsOf({ agent_id: record.subject, token_id: record.token_id });
    if (typeof facts === 'string') return { ...atMost, blocked: facts };
    const { delegation, rights } = facts;
    if (delegation?.effective_scope) return rightTo(rights, delegation.effective_scope);
    const givesNothing = delegation?.reason === 'root_not_trusted' || delegation?.reason === 'scope_empty';
    return givesNothing ? undefined : { ...atMost, blocked: delegation?.detail ?? 'It is not valid.' };
  }

  async #ofConsent(record: ConsentRecord, scope: ReviewScope): Promise<StandingRight | undefined> {
    const isElsewhere = scope.service && record.service && record.service.url !== scope.service.url;
    if (record.at !== scope.scene.home || isElsewhere || !isInScope(record.to, scope)) return undefined;
    const facts = await this.#factsOf({ agent_id: record.to, consent_id: record.consent_id });
    if (typeof facts === 'string' || !facts.consent?.valid) return undefined;
    return rightOfConsent(record, facts.consent, within(facts.rights, scope.capabilities));
  }

  /** Or why they cannot be had. */
  async #factsOf(query: CallerQuery): Promise<DecisionFacts | string> {
    const basis = new Basis();
    try {
      return await this.callers.facts(query, basis);
    } catch (error) {
      if (!hasCode(error, ...LOOKUP_FAILURES)) throw error;
      return error.message;
    } finally {
      basis.end();
    }
  }

  /** By what this node knows itself. It asks no partner, since a review may name thousands of their agents. */
  async #whyBlocked(to: string, { scene: { home }, blocked }: ReviewScope): Promise<string | null> {
    const { trust, suspensions } = this.federation;
    const target = parseTarget(to, home);
    if (target.kind === 'app' && !isPattern(target.id)) {
      const app = await this.context.log.records.get('app', target.id);
      if (app?.removed_at) return `${to} is removed.`;
    }
    const peer = trust.get(target.org);
    if (peer && trust.stateOf(peer) !== 'trusted') return trust.whyNotTrusted(peer.org);
    if (peer?.paused_at) return `${peer.org} is paused.`;
    if (peer && suspensions.of(targetText(target, home))) return `${to} is suspended here.`;
    return blocked ?? null;
  }
}

function isInScope(to: string, { target, scene }: ReviewScope): boolean {
  return !target || targetsOverlap(parseTarget(to, scene.home), target);
}
