import type { Basis } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import { explainRight } from '../core/access/explain.js';
import type { Known } from '../core/access/judge.js';
import { rightsHere, type Situation, unconditional } from '../core/access/rights.js';
import type { AgentView, CallerFacts, DelegationVerdict, Rights } from '../core/api/replies.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { activeKeys } from '../core/federation/identity.js';
import { parseAgentName } from '../core/names/names.js';
import { Facts } from '../delegation/facts.js';
import type { Verifier } from '../delegation/verifier.js';
import { refusedToken } from '../delegation/verifier.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import type { Grants } from './grants.js';

/** Gathers what `rightsHere` needs to know about a caller. */
export class Callers {
  constructor(
    private readonly registry: Registry,
    private readonly federation: Federation,
    private readonly verifier: Verifier,
    private readonly grants: Grants,
  ) {}

  reading(basis: Basis): Facts {
    return new Facts(this.registry, this.federation, basis);
  }

  /** All that a door needs, and the terms on which it may keep that. */
  async about(
    query: CallerQuery,
    basis: Basis,
    facts: Facts = this.reading(basis),
  ): Promise<CallerFacts & Known> {
    const { log } = this.registry.context;
    const { identity } = log;
    basis.restOn(() => log.identity === identity);
    const situation = await this.#situation(query, facts);
    const { rights, needs_right } = rightsHere(situation);
    for (const { until } of rights) if (until) facts.endAt(Date.parse(until));
    const delegation =
      situation.delegation?.valid && situation.agent.can_act && rights.length === 0
        ? givesNoRight(situation.delegation)
        : situation.delegation;
    const agent = { ...situation.agent, capabilities: unconditional(rights) };
    return {
      agent,
      delegation,
      rights,
      needs_right,
      token_kids: activeKeys(identity).map(({ kid }) => kid),
      ...facts.terms,
      ...(delegation?.valid === false && { valid_for_ms: 0 }),
    };
  }

  /** For a guard of release 1, which lets in any agent that can act, on whatever capabilities it is shown. */
  async aboutForRelease1(query: CallerQuery, basis: Basis, reading?: Facts): Promise<CallerFacts> {
    const {
      rights: _rights,
      token_kids: _kids,
      needs_right,
      ...facts
    } = await this.about(query, basis, reading);
    const isShutOut = needs_right && !facts.delegation && facts.agent.capabilities.length === 0;
    return isShutOut ? { ...facts, agent: { ...facts.agent, can_act: false, keys: [] } } : facts;
  }

  async rights(agentId: string, capability: string | undefined, basis: Basis): Promise<Rights> {
    const facts = this.reading(basis);
    const situation = await this.#situation({ agent_id: agentId }, facts);
    const { agent_id, status, can_act } = situation.agent;
    const verdict = capability === undefined ? undefined : explainRight(situation, capability);
    return { agent_id, status, can_act, rights: rightsHere(situation).rights, verdict };
  }

  async #situation(
    { agent_id, token, token_id }: CallerQuery,
    facts: Facts,
  ): Promise<Situation & { agent: AgentView; delegation: DelegationVerdict | null }> {
    const { org: home, clock } = this.registry.context;
    const name = parseAgentName(agent_id, home);
    const { agent, heldAtHome } = await facts.agentAtHome(name).catch((error) => {
      if (!hasCode(error, 'peer_not_trusted', 'peer_unavailable', 'peer_answer_invalid')) throw error;
      const last = this.federation.cache.lastHeard(name.org, name.id);
      const last_keys = last ? [last.public_key, ...(last.rotation ? [last.rotation.old_key] : [])] : [];
      throw new RegistryError(error.code, error.message, { ...error.extra, last_keys });
    });
    const shown = token ?? (token_id === undefined ? undefined : { token_id });
    const delegation =
      shown === undefined ? null : await this.verifier.judge(shown, { subject: name }, facts);
    if (!delegation && name.org !== home) facts.restOn(home, `*@${name.org}`);
    const grants = delegation ? [] : await this.grants.to(name, facts.basis);
    return {
      home,
      now: clock.now(),
      agent,
      heldAtHome,
      grants,
      delegation,
      peerOf: (org) => this.federation.trust.get(org),
    };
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
