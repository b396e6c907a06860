import { Basis } from '../core/access/basis.js';
import { judgeConsent, unknownConsent } from '../core/access/consents.js';
import { type CallerQuery, type Credential, credentialNaming } from '../core/access/credential.js';
import { decide, type Evaluation } from '../core/access/decide.js';
import type { Decision, DecisionFacts, Want } from '../core/access/decision.js';
import { explainRight } from '../core/access/explain.js';
import { grantsKeyOf } from '../core/access/feed-keys.js';
import { targetText } from '../core/access/grants.js';
import { type Principal, parsePrincipal } from '../core/access/principal.js';
import { rightsHere, type Situation, unconditional } from '../core/access/rights.js';
import { honouredBy, TERMS, type Term } from '../core/access/terms.js';
import type {
  AgentView,
  CallerFacts,
  ConsentVerdict,
  DelegationVerdict,
  Rights,
} from '../core/api/replies.js';
import { orgOfToken } from '../core/delegation/token.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { activeKeys, retiredKeys } from '../core/federation/identity.js';
import { parseAgentName } from '../core/names/names.js';
import type { GrantRecord } from '../core/records.js';
import type { Trace } from '../core/trace.js';
import { Facts } from '../delegation/facts.js';
import type { Verifier } from '../delegation/verifier.js';
import { refusedToken } from '../delegation/verifier.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { FactsKeys } from './facts-keys.js';
import type { Grants } from './grants.js';

/** What a door says besides its wants. One that names no term is given no right that has one. */
export interface DoorSays extends Pick<Evaluation, 'method' | 'path' | 'met'> {
  honours?: readonly Term[];
}
type CallerSituation = Situation & { agent: AgentView; delegation: DelegationVerdict | null };

/** Gathers the facts about a caller, for a decision here or at a gateway. */
export class Callers {
  readonly factsKeys: FactsKeys;

  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
    private readonly verifier: Verifier,
    private readonly grants: Grants,
  ) {
    this.factsKeys = new FactsKeys(registry.context);
  }

  reading(basis: Basis): Facts {
    return new Facts(this.registry, this.federation, basis);
  }

  /** Throws if the facts cannot be had. */
  async decide(
    credential: Credential,
    wants: readonly Want[],
    basis: Basis,
    request?: DoorSays,
  ): Promise<Decision> {
    const reading = this.reading(basis);
    return this.#decide(
      credential,
      await this.#situation(credential.query, reading),
      wants,
      reading,
      request,
    );
  }

  /** What a decision would rest on, for the node's own use. */
  async facts(query: CallerQuery, basis: Basis): Promise<DecisionFacts> {
    const reading = this.reading(basis);
    return this.#factsOf(await this.#situation(query, reading), reading, TERMS);
  }

  /** For its keys alone. */
  async agent(agentId: string, trace: Trace | undefined): Promise<AgentView> {
    const basis = new Basis(trace);
    try {
      return await this.reading(basis).agent(parseAgentName(agentId, this.registry.context.org));
    } catch (error) {
      throw this.#withLastKeys(error, agentId);
    } finally {
      basis.end();
    }
  }

  /** All that a gateway needs, and the terms on which it may keep that. */
  async about(
    query: CallerQuery,
    basis: Basis,
    reading: Facts = this.reading(basis),
    honours: readonly Term[] = [],
  ): Promise<CallerFacts & DecisionFacts> {
    const { consent_id, facts_key } = query;
    const isHidden = consent_id !== undefined && !(await this.factsKeys.fits(consent_id, facts_key));
    const situation = await this.#situation(query, reading, isHidden ? unknownConsent() : undefined).catch(
      (error) => Promise.reject(this.#withLastKeys(error, query.agent_id)),
    );
    const { valid_for_ms, lease_ms } = reading.terms;
    const facts = this.#factsOf(situation, reading, honours);
    return {
      ...facts,
      agent: { ...facts.agent, capabilities: unconditional(facts.rights) },
      ...reading.terms,
      ...(facts.rights.some(({ until }) => until) && { apart_from_rights: { valid_for_ms, lease_ms } }),
      ...((facts.delegation?.valid === false || facts.consent?.valid === false) && { valid_for_ms: 0 }),
    };
  }

  /** For a guard of release 1, which lets in any agent that can act, on whatever capabilities it is shown. */
  async aboutForRelease1(query: CallerQuery, basis: Basis, reading?: Facts): Promise<CallerFacts> {
    if (query.consent_id !== undefined)
      throw new RegistryError('invalid_request', 'Ask about a consent with "rights": true.', {
        field: 'rights',
      });
    const {
      rights: _rights,
      token_kids: _kids,
      retired_kids: _retired,
      apart_from_rights: _apart,
      needs_right,
      ...facts
    } = await this.about(query, basis, reading);
    const isShutOut = needs_right && !facts.delegation && facts.agent.capabilities.length === 0;
    return isShutOut ? { ...facts, agent: { ...facts.agent, can_act: false, keys: [] } } : facts;
  }

  /** With `supposed`, its rights in calls under such a consent. */
  async rights(
    caller: Principal,
    capability: string | undefined,
    basis: Basis,
    supposed?: ConsentVerdict,
  ): Promise<Rights> {
    const credential = credentialNaming(caller, true);
    const reading = this.reading(basis);
    const situation = await this.#situation(credential.query, reading, supposed);
    const wants = capability === undefined ? [] : [{ anyRight: { capabilities: [capability] } }];
    const decision = this.#decide(credential, situation, wants, reading, { honours: TERMS });
    const { agent_id, status, can_act } = situation.agent;
    const verdict = capability === undefined ? undefined : explainRight(decision, situation, capability);
    return { agent_id, status, can_act, rights: decision.standing?.rights ?? [], verdict };
  }

  #decide(
    credential: Credential,
    situation: CallerSituation,
    wants: readonly Want[],
    reading: Facts,
    { method, path, met, honours = [] }: DoorSays = {},
  ): Decision {
    const { clock, conditions } = this.registry.context;
    return decide(credential, this.#factsOf(situation, reading, honours), wants, {
      now: clock.now(),
      method,
      path,
      conditions,
      met,
    });
  }

  #factsOf(situation: CallerSituation, reading: Facts, honours: readonly Term[]): DecisionFacts {
    const { log } = this.registry.context;
    const { identity } = log;
    reading.basis.restOn(() => log.identity === identity);
    const { agent, delegation, consent } = situation;
    const { rights: all, needs_right } = rightsHere(situation);
    const rights = honouredBy(honours, all);
    for (const { until } of rights) if (until) reading.endAt(Date.parse(until));
    return {
      agent,
      delegation:
        delegation?.valid && agent.can_act && rights.length === 0 ? givesNoRight(delegation) : delegation,
      consent,
      rights,
      needs_right,
      token_kids: activeKeys(identity).map(({ kid }) => kid),
      retired_kids: retiredKeys(identity).map(({ kid }) => kid),
    };
  }

  /** With these, a door can tell the agent why its partner is not heard, and tell a stranger nothing. */
  #withLastKeys(error: unknown, agentId: string): unknown {
    if (!hasCode(error, 'peer_not_trusted', 'peer_unavailable', 'peer_answer_invalid')) return error;
    const { org, id } = parseAgentName(agentId, this.registry.context.org);
    const last = this.federation.cache.lastHeard(org, id);
    const last_keys = last ? [last.public_key, ...(last.rotation ? [last.rotation.old_key] : [])] : [];
    return new RegistryError(error.code, error.message, { ...error.extra, last_keys });
  }

  /** `settled` stands in for the consent that `query` names. */
  async #situation(query: CallerQuery, facts: Facts, settled?: ConsentVerdict): Promise<CallerSituation> {
    const { org: home, clock } = this.registry.context;
    const { agent_id, token, token_id, consent_id } = query;
    const name = parsePrincipal(agent_id, home);
    const shown = token ?? (token_id === undefined ? undefined : { token_id });
    if (shown !== undefined && (consent_id !== undefined || name.kind === 'app'))
      throw new RegistryError('invalid_request', 'A call for a person takes no delegation.', {
        field: 'token',
      });
    const { agent, heldAtHome } = name.kind === 'app' ? facts.app(name.id) : await facts.agentAtHome(name);
    const consent = settled ?? (await this.#consent(query, name, facts));
    const delegation =
      shown === undefined ? null : await this.verifier.judge(shown, { subject: name }, facts);
    const grants = delegation ? [] : await this.#grantsTo(name, consent !== undefined, facts);
    return {
      home,
      now: clock.now(),
      agent,
      heldAtHome,
      grants,
      delegation,
      consent,
      peerOf: (org) => this.federation.trust.get(org),
    };
  }

  async #consent(
    { consent_id, consent_token }: CallerQuery,
    caller: Principal,
    facts: Facts,
  ): Promise<ConsentVerdict | undefined> {
    if (consent_id === undefined) return undefined;
    const { org: home, clock } = this.registry.context;
    // Whatever acts for her is of her own organisation, so no caller can have a third one asked.
    if (orgOfToken(consent_id) !== caller.org) return unknownConsent();
    const standing = await facts.consent(consent_id);
    const verdict = judgeConsent(standing, caller, { home, now: clock.now(), token: consent_token });
    if (verdict.valid) facts.endAt(Date.parse(verdict.until));
    return verdict;
  }

  #grantsTo(caller: Principal, isForPeople: boolean, facts: Facts): Promise<GrantRecord[]> {
    const { org: home } = this.registry.context;
    const restOnGrantsTo = (id: string): void =>
      facts.restOn(home, grantsKeyOf(targetText({ ...caller, id }, home), isForPeople));
    // The key of an agent's plain grants is its own, on which the facts rest already.
    if (isForPeople) restOnGrantsTo(caller.id);
    if (caller.kind === 'app' || caller.org !== home) restOnGrantsTo('*');
    return this.grants.to(caller, isForPeople, facts.basis);
  }
}

function givesNoRight({ root, effective_scope }: DelegationVerdict): DelegationVerdict {
  if (effective_scope?.actions.length === 0)
    return refusedToken('scope_empty', 'It carries a task, and lends nothing.');
  return refusedToken(
    'root_not_trusted',
    `The chain starts at ${root?.org}, and what a partner lends gives no right here. Call without it, under a grant.`,
  );
}
