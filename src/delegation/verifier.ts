import { Basis } from '../core/access/basis.js';
import type { Delegation, DelegationVerdict } from '../core/api/replies.js';
import { isOpen, verifyChain } from '../core/delegation/chain.js';
import { shortName } from '../core/delegation/record.js';
import { requireAllowed } from '../core/delegation/scope.js';
import { fullName, invalidDelegation, readToken } from '../core/delegation/token.js';
import { hasCode, ignoring, LOOKUP_FAILURES } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { AgentName } from '../core/names/names.js';
import { atMost } from '../core/time/clock.js';
import { formatTime } from '../core/time/format.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { Pacer } from '../store/pacer.js';
import { Facts } from './facts.js';

interface TokenRequirements {
  action?: string;
  resource?: string;
  subject?: AgentName;
}

/** Reasons that no later change can undo. */
const FOR_GOOD = /^(parent_(?!unknown)|agent_revoked|issuer_key_invalid)/;

/** Judges tokens. */
export class Verifier {
  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
  ) {}

  async verify(token: string, wanted: TokenRequirements, basis: Basis): Promise<DelegationVerdict> {
    const chain = new Basis(basis.trace);
    const verdict = await this.judge(token, wanted, new Facts(this.registry, this.federation, chain));
    // A refusal is safe however old it is, so it is not read again.
    if (verdict.valid) basis.restOn(() => chain.holds);
    return verdict;
  }

  /** Why a token can never be valid again, whoever holds it. Undefined if it might be. */
  async whyDeadForGood(tokenId: string): Promise<string | undefined> {
    try {
      await verifyChain(
        tokenId,
        new Facts(this.registry, this.federation, new Basis()),
        this.registry.context.clock.now(),
        { anySubject: true },
      );
    } catch (error) {
      if (!hasCode(error, 'invalid_delegation', ...LOOKUP_FAILURES)) throw error;
      if (FOR_GOOD.test(String(error.extra.reason))) return error.message;
    }
    return undefined;
  }

  /** Adds `void_reason` where it is known in time. A slow partner must not hold up a list. */
  async markVoid(delegations: Delegation[]): Promise<Delegation[]> {
    const { clock, background } = this.registry.context;
    const reasons = new Map<string, string | undefined>();
    const pacer = new Pacer();
    let isLate = false;
    const check = async (delegation: Delegation): Promise<void> => {
      await pacer.waitInLine();
      if (isLate) return;
      const { token_id } = delegation;
      reasons.set(token_id, (await this.#revokedParty(delegation)) ?? (await this.whyDeadForGood(token_id)));
    };
    const open = delegations.filter(({ status }) => isOpen(status));
    await atMost(
      clock,
      LIMITS.chainCheckMs,
      background.run('chains', () => Promise.all(open.map(check))),
    );
    isLate = true;
    return delegations.map((one) => ({ ...one, void_reason: reasons.get(one.token_id) }));
  }

  /** A chain's check stops at its first fault, which may be one that passes, such as a suspension. */
  async #revokedParty({ issuer_type, issuer_id, subject_id }: Delegation): Promise<string | undefined> {
    for (const id of issuer_type === 'agent' ? [subject_id, issuer_id] : [subject_id]) {
      const agent = await this.federation.directory.get(id, new Basis()).catch(ignoring(...LOOKUP_FAILURES));
      if ((agent?.status_at_home ?? agent?.status) === 'revoked') return `${id} is revoked.`;
    }
    return undefined;
  }

  /**
   * Whatever stops this node from checking a hop makes the token invalid, each cause under its own code.
   * One that is named by its ID is taken as its node has it.
   */
  async judge(
    shown: string | { token_id: string },
    { action, resource, subject }: TokenRequirements,
    facts: Facts,
  ): Promise<DelegationVerdict> {
    const { org, clock } = this.registry.context;
    const requireSubject = (sub: string): void => {
      if (subject && fullName(subject) !== sub)
        throw invalidDelegation('wrong_subject', 'The token was issued to another agent.');
    };
    const requireHolder = (sub: string, token: string): void => {
      requireSubject(sub);
      if (typeof shown === 'string' && token !== shown)
        throw invalidDelegation('token_altered', 'This is not the token that its node issued.');
    };
    try {
      const claims =
        typeof shown === 'string' ? readToken(shown).claims : { jti: shown.token_id, sub: undefined };
      if (claims.sub) requireSubject(claims.sub);
      const { jti } = claims;
      const chain = await verifyChain(jti, facts, clock.now(), { requireHolder });
      const subjects = chain.hops.map((hop) => hop.claims.sub);
      const sub = subjects.at(-1) as string;
      requireAllowed(chain.scope, action, resource);
      facts.endAt(chain.expiresAt);
      const { issuer_type: type, issuer, iss } = chain.hops[0].claims;
      return {
        valid: true,
        reason: null,
        token_id: jti,
        subject_id: shortName(sub, org),
        root: { type, id: type === 'agent' ? shortName(issuer, org) : issuer, org: iss },
        subjects,
        effective_scope: chain.scope,
        chain_depth: chain.hops.length,
        expires_at: formatTime(chain.expiresAt),
      };
    } catch (error) {
      if (!hasCode(error, 'invalid_delegation', ...LOOKUP_FAILURES)) throw error;
      return refusedToken(String(error.extra.reason ?? error.code), error.message);
    }
  }
}

export function refusedToken(reason: string, detail: string): DelegationVerdict {
  const unknown = {
    token_id: null,
    subject_id: null,
    root: null,
    effective_scope: null,
    chain_depth: null,
    expires_at: null,
  };
  return { valid: false, reason, detail, ...unknown };
}
