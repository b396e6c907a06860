/** The approvers' side: who sees a request, and who decides it. */
import { actorOf, type Bearer, nameOf } from '../../core/agent/actors.js';
import type { Reply } from '../../core/api/operations.js';
import { cursorAt, type Paging, positionOf } from '../../core/api/paging.js';
import { isApprover, type Reviewer } from '../../core/call-approvals/approvers.js';
import type { CallApproval } from '../../core/call-approvals/schemas.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import type { OrgServices } from '../../registry/registry.js';
import { callRequestNotFound, type Holds } from './holds.js';
import { type CallRequest, isOpen } from './requests.js';

/** A request, with what its grants say now. */
interface Reviewed {
  request: CallRequest;
  approvers: string[];
  /** The grants of which the reviewer is an approver. */
  grantIds: string[];
  isVisible: boolean;
}

export function pageOfRequest(nodeUrl: string, id: string): string {
  return `${nodeUrl}/console/approvals/${id}`;
}

export class CallApprovals {
  constructor(
    private readonly registry: OrgServices,
    private readonly holds: Holds,
    private readonly nodeUrl: string,
  ) {}

  /** Those that are pending, or approved and not yet used. The oldest is first, so that no new one moves a button. */
  async list(bearer: Bearer, { limit, cursor }: Paging): Promise<Reply<'listCallApprovals'>> {
    const reviewer = await this.#reviewerOf(bearer);
    const most = Math.min(limit ?? Number.POSITIVE_INFINITY, LIMITS.listedWaitingCalls);
    const after = positionOf(cursor);
    const positions = (await this.holds.requests.places())
      .filter(({ isDenied }) => !isDenied)
      .map(({ id, expiresAt }) => ({ id, position: `${formatTime(expiresAt)} ${id}` }))
      .filter(({ position }) => position > after)
      .sort((one, other) => (one.position < other.position ? -1 : 1));
    const approvals: CallApproval[] = [];
    let last = '';
    for (const { id, position } of positions) {
      const request = await this.holds.requests.get(id);
      const reviewed = request && (await this.#review(request, reviewer));
      if (!reviewed?.isVisible || !isOpen(reviewed.request)) continue;
      if (approvals.length === most) return { approvals, next_cursor: cursorAt(last) };
      approvals.push(await this.#view(reviewed));
      last = position;
    }
    return { approvals };
  }

  async get(id: string, bearer: Bearer): Promise<CallApproval> {
    return this.#view(await this.#visible(id, await this.#reviewerOf(bearer)));
  }

  /** Approving again changes nothing, so a lost reply never lets a second call run. */
  async approve(id: string, bearer: Bearer): Promise<CallApproval> {
    const reviewer = await this.#reviewerOf(bearer);
    const reviewed = await this.#visible(id, reviewer);
    const { grantIds } = reviewed;
    if (reviewed.request.status === 'withdrawn') throw closed(reviewed.request);
    if (grantIds.length === 0) throw notAnApprover(reviewed, reviewer);
    const decision = { by: reviewer.id, at: this.registry.context.clock.now(), grantIds };
    const request = await this.holds.change(id, (present) => {
      if (present.status !== 'pending') return undefined;
      const usedBy = this.holds.waitingFor(id);
      return { ...present, status: usedBy === undefined ? 'approved' : 'used', decision, usedBy };
    });
    if (request.status !== 'approved' && request.status !== 'used') throw closed(request);
    return this.#view({ ...reviewed, request });
  }

  /** Whoever may see a request may deny it, also after an approval that no call has used. */
  async deny(id: string, bearer: Bearer, reason: string | undefined): Promise<CallApproval> {
    const reviewer = await this.#reviewerOf(bearer);
    const reviewed = await this.#visible(id, reviewer);
    const decision = { by: reviewer.id, at: this.registry.context.clock.now(), grantIds: [], reason };
    const request = await this.holds.change(id, (present) =>
      isOpen(present) ? { ...present, status: 'denied', decision } : undefined,
    );
    if (request.status !== 'denied') throw closed(request);
    return this.#view({ ...reviewed, request });
  }

  async #reviewerOf(bearer: Bearer): Promise<Reviewer> {
    const isAdmin = bearer.role === 'admin';
    if (!bearer.person) return { id: nameOf(actorOf(bearer)), isAdmin };
    const { id, name, groups, status } = await this.registry.people.get(bearer.person);
    return { id, isAdmin, person: status === 'active' && name !== null ? { name, groups } : undefined };
  }

  async #visible(id: string, reviewer: Reviewer): Promise<Reviewed> {
    const reviewed = await this.#review(await this.holds.get(id), reviewer);
    if (reviewed.isVisible) return reviewed;
    throw callRequestNotFound(id);
  }

  async #review(stored: CallRequest, reviewer: Reviewer): Promise<Reviewed> {
    const grants = await this.holds.grantsInForce(stored.grantIds);
    const isVoid = isOpen(stored) && (grants.length === 0 || (await this.holds.isCallerStopped(stored)));
    const request = isVoid ? await this.holds.withdraw(stored.id) : stored;
    const grantIds = grants
      .filter(({ approvers }) => isApprover(approvers, reviewer, request.person))
      .map(({ grant_id }) => grant_id);
    const isInvolved = reviewer.id === request.person || reviewer.id === request.decision?.by;
    const approvers = [...new Set(grants.flatMap((grant) => grant.approvers))];
    return { request, approvers, grantIds, isVisible: reviewer.isAdmin || isInvolved || grantIds.length > 0 };
  }

  async #view({ request, approvers, grantIds }: Reviewed): Promise<CallApproval> {
    const { id, status, service, agent, person, tool, content, decision } = request;
    const ownName = person === null ? undefined : await this.registry.people.nameOf(person);
    return {
      ...{ approval_id: id, status, service, agent, person },
      // No name of ours may pass for a partner's.
      person_name: content?.personName ?? ownName?.replace(/[%/]/g, encodeURIComponent) ?? null,
      tool,
      arguments: content?.arguments ?? null,
      other_params: content?.otherParams ?? null,
      grant_ids: request.grantIds,
      approvers,
      may_approve: status === 'pending' && grantIds.length > 0,
      requested_at: formatTime(request.requestedAt),
      expires_at: formatTime(request.expiresAt),
      decided_at: decision ? formatTime(decision.at) : null,
      decided_by: decision?.by ?? null,
      reason: decision?.reason ?? null,
      url: pageOfRequest(this.nodeUrl, id),
    };
  }
}

function notAnApprover({ request, approvers }: Reviewed, reviewer: Reviewer): RegistryError {
  const cause =
    reviewer.id === request.person
      ? 'This call is made for you, so someone else must approve it'
      : 'You are not one of the approvers of this call';
  return new RegistryError('forbidden', `${cause}: ${approvers.join(', ')}.`);
}

function closed({ status }: CallRequest): RegistryError {
  const state =
    status === 'used'
      ? 'been approved, and its call was let through'
      : status === 'expired'
        ? 'expired'
        : `been ${status}`;
  return new RegistryError('approval_closed', `This request has ${state}, so there is nothing to decide.`);
}
