import { Basis } from '../core/access/basis.js';
import { conditionIn } from '../core/access/conditions.js';
import { actorOf, authorityOf, type Bearer, mayTake } from '../core/agent/actors.js';
import { missingProof } from '../core/agent/authenticate.js';
import { type Chain, isOpen, verifyChain } from '../core/delegation/chain.js';
import { statusAt } from '../core/delegation/record.js';
import { type Act, type Issue, VERBS, type Verb } from '../core/delegation/requests.js';
import { narrow, requireWithin } from '../core/delegation/scope.js';
import {
  type Claims,
  fullName,
  invalidDelegation,
  isIssuedByOwner,
  lifeOf,
  orgOfToken,
  readToken,
  signToken,
  tokenIdFrom,
} from '../core/delegation/token.js';
import type { JsonObject } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { isShared } from '../core/federation/shared.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { type AgentName, parseAgentName } from '../core/names/names.js';
import type { DelegationRecord } from '../core/records.js';
import { atMost } from '../core/time/clock.js';
import type { Trace } from '../core/trace.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import type { DelegationAdmission } from './admission.js';
import { Facts } from './facts.js';
import type { Author, DelegationRecords } from './records.js';
import { authenticate, type Signer } from './signers.js';
import type { DelegationSync } from './sync.js';

/** What agents and owners do with delegations, each at their own node. */
export class Delegations {
  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
    private readonly records: DelegationRecords,
    private readonly sync: DelegationSync,
    private readonly admission: DelegationAdmission,
  ) {}

  /** Sending the same signed request again gives the same token. */
  async issue(
    request: Issue,
    sent: JsonObject,
    { trace, hidesPrivate }: { trace?: Trace; hidesPrivate?: boolean },
  ): Promise<DelegationRecord> {
    const { org, log } = this.registry.context;
    const action = 'delegation.issue';
    const issuer = await authenticate(this.registry, {
      name: request.issuer_id,
      action,
      timestamp: request.timestamp,
      sent,
    });
    const earlier = await log.records.get('delegation', tokenIdFrom(issuer.input, org));
    if (earlier && !isOpen(earlier.status)) {
      throw new RegistryError(
        'invalid_transition',
        `This request made a delegation that is now ${earlier.status}. Sign a new one.`,
      );
    }
    const add = (claims: Claims): Promise<DelegationRecord> =>
      this.records.shares.admit(claims, () =>
        this.records.add(signToken(claims, log.signer), {
          ...issuer,
          request: { action, revision: 0, body: sent },
        }),
      );
    const delegation =
      earlier ??
      (await this.#claims(request, sent, issuer, trace)
        .then(add)
        .catch(async (refusal) => {
          if (hidesPrivate) await this.#requireVisible(request.subject_id, issuer);
          throw refusal;
        }));
    await this.#deliverOrWithdraw(delegation, trace);
    return this.records.get(delegation.token_id);
  }

  /** An agent may delegate to a private one, which the log then shows. A refusal would tell of it unseen. */
  async #requireVisible(subjectId: string, issuer: Signer): Promise<void> {
    const { org, log } = this.registry.context;
    const name = parseAgentName(subjectId, org);
    if (name.org !== org || issuer.type !== 'agent' || issuer.id === fullName(name)) return;
    const subject = await log.records.get('agent', name.id);
    if (subject && subject.visibility !== 'private') return;
    throw new RegistryError(
      'agent_not_found',
      `There is no agent ${quote(name.id)}, or it is private and the delegation was refused. Ask its owner.`,
    );
  }

  async #claims(request: Issue, sent: JsonObject, issuer: Signer, trace?: Trace): Promise<Claims> {
    const { org, clock, conditions } = this.registry.context;
    // A token is checked again at every use, so this reading need not be the latest.
    const facts = new Facts(this.registry, this.federation, new Basis(trace));
    const name = parseAgentName(request.subject_id, org);
    const sub = fullName(name);
    const { actions, resources, data_access, constraints = [] } = request.scope ?? {};
    const { skill } = request;
    conditions.requireAll(constraints.flatMap((constraint) => conditionIn(constraint) ?? []));

    const parent = request.parent_token_id
      ? await this.#parentChain(request.parent_token_id, issuer, facts)
      : undefined;
    requireWithin(
      actions,
      parent?.scope.actions ?? issuer.capabilities,
      parent ? "the parent token's scope" : "the delegator's capabilities",
    );
    if (parent) requireWithin(resources, parent.scope.resources, "the parent token's resources");
    if (parent) requireWithin(data_access, parent.scope.data_access, "the parent token's data access");

    const subject = await facts.agent(name);
    if (!subject.can_act)
      throw new RegistryError(
        'agent_cannot_act',
        `${subject.agent_id} is ${subject.status}. Choose another subject.`,
      );
    requireWithin(
      skill === undefined ? actions : [skill],
      subject.capabilities,
      `the capabilities of ${subject.agent_id}`,
    );
    requireWithin(actions, facts.accepted(name.org), `what this node accepts from ${name.org}`);
    if (
      name.org !== org &&
      issuer.agent &&
      !isShared(issuer.agent, this.federation.trust.trusted(name.org).peer.share)
    ) {
      throw new RegistryError(
        'forbidden',
        `${name.org} cannot see the delegator, so it could not check the token. Widen its visibility.`,
      );
    }
    if (skill !== undefined) await this.#requireRightTo(skill, issuer, name, trace);

    const now = clock.now();
    // Never from later than the signature could have been accepted, however long the checks took.
    const end = Math.min(now, request.timestamp + LIMITS.clockSkewMs) + lifeOf(request);
    return {
      iss: org,
      sub,
      jti: tokenIdFrom(issuer.input, org),
      iat: Math.floor(now / SECOND),
      exp: Math.floor(Math.min(end, parent?.expiresAt ?? end) / SECOND),
      issuer: issuer.id,
      issuer_type: issuer.type,
      scope: narrow(parent?.scope, request.scope),
      depth: (parent?.hops.length ?? 0) + 1,
      request: sent,
    };
  }

  /** Asked before anything is logged, so that a refusal, or a partner that cannot read the token, leaves nothing behind. */
  async #requireRightTo(
    skill: string,
    { id: issuer, type: issuer_type }: Signer,
    subject: AgentName,
    trace?: Trace,
  ): Promise<void> {
    const { org } = this.registry.context;
    const refusal =
      subject.org === org
        ? await this.admission.refusalOfHire({ iss: org, issuer, issuer_type }, subject.id, skill)
        : await this.sync.offer(subject.org, { issuer, issuer_type, agent_id: subject.id, skill }, trace);
    if (refusal !== null) throw refusedBySubject(refusal);
  }

  async #parentChain(tokenId: string, issuer: Signer, facts: Facts): Promise<Chain> {
    const requireHolder = (subject: string): void => {
      if (issuer.type !== 'agent' || subject !== issuer.id)
        throw invalidDelegation('wrong_subject', "Only a token's subject may pass it on.");
    };
    const chain = await verifyChain(tokenId, facts, this.registry.context.clock.now(), { requireHolder });
    if (chain.hops.length >= LIMITS.delegationHops)
      throw invalidDelegation('chain_too_deep', `A chain has at most ${LIMITS.delegationHops} hops.`);
    return chain;
  }

  /** A delegator that is told of a failure may issue again, so the failed token must not turn up later. */
  async #deliverOrWithdraw(delegation: DelegationRecord, trace?: Trace): Promise<void> {
    const refusal = await this.sync.deliver(delegation, trace).catch(async (error) => {
      const withdrawn = await this.records.withdraw(delegation.token_id, 'It could not be delivered.');
      // If its subject has acted on it, only the answer was lost.
      if (withdrawn) throw error;
      return null;
    });
    if (refusal !== null) throw refusedBySubject(refusal);
  }

  async act(
    verb: Verb,
    request: Act,
    sent: JsonObject,
    bearer: Bearer | undefined,
    trace?: Trace,
  ): Promise<DelegationRecord> {
    const { org, clock, background } = this.registry.context;
    const { token_id, reason } = request;
    const author = await this.#author(verb, request, sent, bearer);
    const isOurs = orgOfToken(token_id) === org;
    if (verb === 'accept') {
      const refusal = await this.admission.refusalOfIssuer((await this.records.get(token_id)).token, trace);
      if (refusal !== null) throw new RegistryError('forbidden', refusal);
    }
    if (isOurs) {
      const moved = await this.records.move(token_id, verb, VERBS[verb], reason, author);
      // The token is dead wherever it is checked. The sweep goes on trying to tell the subject's node.
      const telling = background.run('delegation', () => this.sync.deliver(moved, trace).catch(() => {}));
      await atMost(clock, Math.min(LIMITS.taskMoveWaitMs, this.federation.leases.leaseMs / 2), telling);
    } else if (verb !== 'revoke') {
      await this.sync.request({ token_id, action: verb, reason }, author, trace);
    }
    const after = await this.records.get(token_id);
    const status = statusAt(after, clock.now());
    if (isOurs || status === VERBS[verb]) return after;
    throw new RegistryError(
      'invalid_transition',
      `The delegation is ${status}, and cannot become ${VERBS[verb]}.`,
      { delegation_status: status },
    );
  }

  /**
   * The subject accepts, rejects and completes. The delegator revokes, or an admin of its organisation.
   * The delegator also completes a task with a skill: it has the result, and the agent it hired may know of no registry.
   */
  async #author(
    verb: Verb,
    { token_id, signed_by, timestamp }: Act,
    sent: JsonObject,
    bearer: Bearer | undefined,
  ): Promise<Author> {
    const action = `delegation.${verb}`;
    const isSigned = (sent.signature ?? sent.owner_signature) !== undefined;
    const byRole = verb === 'revoke' && mayTake(bearer?.role, action) ? bearer : undefined;
    if (!isSigned && !byRole)
      throw missingProof(
        verb === 'revoke' ? "the delegator's signature, or an admin token" : "the subject's signature",
      );
    if (isSigned && (signed_by === undefined || timestamp === undefined)) {
      throw new RegistryError('invalid_request', 'A signed request needs "signed_by" and "timestamp".');
    }
    const signer =
      isSigned &&
      (await authenticate(this.registry, {
        name: signed_by as string,
        action,
        timestamp: timestamp as number,
        sent,
      }));

    const { token } = await this.records.get(token_id);
    const { claims, request } = readToken(token);
    if (verb === 'revoke' && claims.iss !== this.registry.context.org) {
      throw new RegistryError(
        'forbidden',
        `Only its delegator revokes a token, at the node of ${claims.iss}. Its subject can reject it.`,
      );
    }
    if (byRole && (byRole.role !== 'owner' || isIssuedByOwner(token, authorityOf(byRole)?.owner)))
      return { actor: actorOf(byRole), isUrgent: true };
    if (!signer) throw new RegistryError('forbidden', "Only the delegation's delegator may revoke it.");
    const isIssuer =
      signer.type === claims.issuer_type &&
      signer.id === claims.issuer &&
      claims.iss === this.registry.context.org;
    const isSubject = signer.type === 'agent' && signer.id === claims.sub;
    const isHirer = isIssuer && verb === 'complete' && request.skill !== undefined;
    if (verb === 'revoke' ? isIssuer : isSubject || isHirer)
      return { ...signer, request: { action, revision: 0, body: sent } };
    throw new RegistryError(
      'forbidden',
      `Only the delegation's ${verb === 'revoke' ? 'delegator' : 'subject'} may ${verb} it.`,
    );
  }
}

function refusedBySubject(refusal: string): RegistryError {
  return new RegistryError(
    'forbidden',
    `The subject's node refused the delegation: ${quote(refusal, LIMITS.textLength)}`,
  );
}
