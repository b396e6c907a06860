/** A delegation's life. The delegator's node decides it; the subject's node keeps a copy. */

import type { Actor } from '../agent/actors.js';
import type { Delegation as DelegationView } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { SECOND } from '../limits.js';
import type { VerbOf } from '../log/actions.js';
import { type Change, changeOf } from '../log/entry.js';
import { parseAgentName } from '../names/names.js';
import type { DelegationRecord } from '../records.js';
import { formatTime } from '../time/format.js';
import { isOpen } from './chain.js';
import type { DelegationStatus } from './requests.js';
import { orgOfToken, readToken } from './token.js';

export function subjectOrgOf({ subject }: DelegationRecord): string {
  return subject.slice(subject.indexOf('@') + 1);
}

export function statusAt(delegation: DelegationRecord, now: number): DelegationStatus {
  return isOpen(delegation.status) && Date.parse(delegation.expires_at) <= now
    ? 'expired'
    : delegation.status;
}

/** A new record for `token`, as the node of `home` keeps it. */
export function recordOf(token: string, home: string, now: number): DelegationRecord {
  const { claims, request, subject } = readToken(token);
  return {
    token_id: claims.jti,
    token,
    issuer: claims.issuer,
    subject: claims.sub,
    has_task: Boolean(request.task),
    status: 'pending',
    version: 1,
    reason: null,
    replaced_by: null,
    expires_at: formatTime(claims.exp * SECOND),
    updated_at: formatTime(now),
    undelivered: claims.iss === home && subject.org !== home,
  };
}

/** Undefined if it is there already, so that a repeated request changes nothing. Only the delegator's node calls this. */
export function moveTo(
  delegation: DelegationRecord,
  status: DelegationStatus,
  details: Partial<DelegationRecord>,
  now: number,
): DelegationRecord | undefined {
  const current = statusAt(delegation, now);
  if (current === status) return undefined;
  if (!isOpen(current)) {
    throw new RegistryError(
      'invalid_transition',
      `The delegation is ${current}, and cannot become ${status}.`,
      { delegation_status: current },
    );
  }
  const undelivered = subjectOrgOf(delegation) !== orgOfToken(delegation.token_id);
  return {
    ...delegation,
    ...details,
    status,
    version: delegation.version + 1,
    updated_at: formatTime(now),
    undelivered,
  };
}

export function delegationChange(
  action: VerbOf<'delegation'>,
  actor: Actor,
  delegations: DelegationRecord[],
  request: Change['request'] = null,
): Change {
  const records = delegations.map((value) => ({ kind: 'delegation', id: value.token_id, value }) as const);
  return {
    ...changeOf(`delegation.${action}`, actor, records, delegations[0]?.reason ?? undefined),
    request,
  };
}

/** The index term of the open delegations to `subject` from one organisation, or from one `issuer` in it. */
export function openFromTerm(subject: string, org: string, issuer?: string): string {
  return `open=${subject} from=${org}${issuer === undefined ? '' : ` by=${issuer}`}`;
}

export function delegationTerms(delegation: DelegationRecord): string[] {
  const { subject, issuer, status, has_task, undelivered } = delegation;
  const org = orgOfToken(delegation.token_id);
  return [
    `subject=${subject}`,
    `issuer=${issuer}`,
    `status=${status}`,
    ...(isOpen(status) ? ['status=expired', `open=${subject}`] : []),
    ...(isOpen(status) ? [openFromTerm(subject, org), openFromTerm(subject, org, issuer)] : []),
    ...(isOpen(status) && has_task ? [`tasks-at=${subjectOrgOf(delegation)}`] : []),
    ...(has_task ? [`task=${subject}`] : []),
    ...(undelivered ? ['undelivered'] : []),
  ];
}

/** An agent of `home` goes by its bare ID, as everywhere else. */
export function shortName(full: string, home: string): string {
  const { id, org } = parseAgentName(full, home);
  return org === home ? id : full;
}

export function delegationView(delegation: DelegationRecord, home: string, now: number): DelegationView {
  const { claims, request } = readToken(delegation.token);
  const { token_id, token, reason, replaced_by, expires_at, updated_at } = delegation;
  return {
    token_id,
    token,
    status: statusAt(delegation, now),
    issuer_id: claims.issuer_type === 'agent' ? shortName(claims.issuer, home) : claims.issuer,
    issuer_type: claims.issuer_type,
    issuer_org: claims.iss,
    subject_id: shortName(claims.sub, home),
    scope: claims.scope,
    task: request.task ?? null,
    ...(request.skill !== undefined && { skill: request.skill }),
    parent_token_id: request.parent_token_id ?? null,
    chain_depth: claims.depth,
    reassigned_from: claims.reassigned_from ?? null,
    replaced_by,
    reason,
    issued_at: formatTime(claims.iat * SECOND),
    expires_at,
    updated_at,
  };
}
