/** The rules for grants. The node and an auditor both decide here. */

import { z } from 'zod';
import { type Actor, nameOf } from '../agent/actors.js';
import { requireStatus } from '../agent/lifecycle.js';
import { agentNotFound } from '../agent/not-found.js';
import { BOUNDS, bounded } from '../api/bounds.js';
import { Capabilities, Capability, Handle, nonEmpty, Text, Time } from '../api/fields.js';
import { sameJson } from '../encoding/json.js';
import { atField, quote, RegistryError } from '../errors.js';
import { peerNotFound } from '../federation/trust.js';
import { LIMITS } from '../limits.js';
import { type Change, changeOf } from '../log/entry.js';
import { covers } from '../names/capabilities.js';
import { parseAgentId, parseOrg } from '../names/names.js';
import { appIdIn, appName } from '../people/names.js';
import type { GrantRecord, PeerRecord, RecordSource, RecordWrite } from '../records.js';
import { REMEDIES } from '../remedies.js';
import { formatTime, requireFuture } from '../time/format.js';
import { parseActingFor } from './acting-for.js';
import type { Principal } from './principal.js';
import { ApproversRequest, hasTerm, LimitRequest } from './terms.js';

const ID_PREFIX = 'grt_';
const IMPLIED_NAME_PREFIX = 'grant-';

export const GrantName = bounded(Handle, { not: { pattern: `^${ID_PREFIX}` } }).refine(
  (name) => !name.startsWith(ID_PREFIX),
  `Only a grant's ID begins with ${ID_PREFIX}`,
);

export const GrantRequest = z.strictObject({
  name: GrantName.nullish().describe('It replaces the grant that has this name, in one change.'),
  to: bounded(Text, BOUNDS.grantTarget).describe(
    "A local agent's ID; an ID or a prefix pattern at one partner, such as ci-*@globex.example; or app:ID or app:*.",
  ),
  capabilities: nonEmpty(Capabilities, 'Name at least one capability'),
  holding: Capability.nullish().describe('Only for agents that hold this capability at home.'),
  acting_for: bounded(Text.min(1), BOUNDS.actingFor)
    .nullish()
    .describe("Only in calls for these people of the caller's organisation: *, a name or group:NAME."),
  when: Text.nullish().describe('A CEL condition that each call must meet.'),
  limit: LimitRequest.nullish().describe('Only so many calls in each window.'),
  approvers: ApproversRequest.nullish().describe(
    "One of these must approve each call: admin, acting_for, or this organisation's people as *, a name or group:NAME.",
  ),
  until: Time.nullish(),
  reason: Text.nullish(),
});
export type GrantRequest = z.output<typeof GrantRequest>;

/** A right's JSON, besides its capability and its condition. */
const RIGHT_BYTES = 128;

export type SizedTerms = Pick<GrantRequest, 'capabilities' | 'when' | 'limit' | 'approvers'>;

/** Throws unless one target may have all these. Each capability is a right of its own, in every answer about it. */
export function requireRoom(to: string, grants: readonly SizedTerms[]): void {
  if (grants.length > LIMITS.grantsPerTarget)
    throw new RegistryError(
      'limit_reached',
      `${to} has ${LIMITS.grantsPerTarget} grants, which is the most. Remove some first.`,
    );
  let bytes = 0;
  for (const { capabilities, when, limit, approvers } of grants) {
    const terms =
      (when?.length ?? 0) + (limit || approvers ? RIGHT_BYTES + (approvers?.join().length ?? 0) : 0);
    for (const capability of capabilities) bytes += RIGHT_BYTES + capability.length + terms;
  }
  if (bytes > LIMITS.rightsBytesPerTarget)
    throw new RegistryError(
      'limit_reached',
      `The grants to ${to} would name too many capabilities. Use patterns such as files:*, or remove some first.`,
    );
}

export const GrantStatus = z.enum(['active', 'expired', 'removed', 'peer_removed']);
export type GrantStatus = z.output<typeof GrantStatus>;

export interface ChangeContext {
  org: string;
  actor: Actor;
  now: number;
}

/** Reads a grant's `to`. The ID may end in `*`. */
export function parseTarget(text: string, home: string): Principal {
  const app = appIdIn(text);
  const kind = app === undefined ? 'agent' : 'app';
  const [id = '', org = home, ...rest] = (app ?? text).split('@');
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_request', `${quote(text)} ${cause}.`, { field: 'to' });
  if (app?.includes('@')) throw refuse('names an organisation, but an app works only at home. Write app:ID');
  if (rest.length > 0 || org.includes('*'))
    throw refuse('is not at one organisation. Name one partner, as in *@globex.example');
  const name: Principal = { kind, id: id.toLowerCase(), org: parseOrg(org) };
  if (!id.includes('*')) return { ...name, id: parseAgentId(id) };
  if (kind === 'agent' && name.org === home)
    throw refuse("is a pattern for this organisation's own agents. Grant to each by its ID");
  if (!/^([a-z0-9][a-z0-9._-]{0,126})?\*$/i.test(id))
    throw refuse('is not a pattern. Use the start of an ID and one final *');
  return name;
}

/** A target as grants store it: this organisation's agents go by their bare IDs. */
export function targetText({ kind, id, org }: Principal, home: string): string {
  if (kind === 'app') return appName(id);
  return org === home ? id : `${id}@${org}`;
}

/** Every `to` that takes in the agent or the app. */
export function targetsOf(caller: Principal, home: string): string[] {
  const { kind, id, org } = caller;
  if (kind === 'agent' && org === home) return [id];
  const patterns = Array.from({ length: id.length + 1 }, (_, length) => `${id.slice(0, length)}*`);
  return [id, ...patterns].map((each) => targetText({ kind, id: each, org }, home));
}

/** `to` is as grants store it. */
export function isTargetOf(to: string, caller: Principal, home: string): boolean {
  const app = appIdIn(to);
  const [id = '', org = home] = (app ?? to).split('@');
  return (app !== undefined) === (caller.kind === 'app') && org === caller.org && covers(id, caller.id);
}

/** `peer` is the one that `to` names, as it stands now. */
export function grantStatusAt(grant: GrantRecord, peer: PeerRecord | undefined, now: number): GrantStatus {
  if (grant.ended) return grant.ended.how;
  const isSameListing =
    peer?.removed_by === null &&
    peer.fingerprint === grant.peer?.fingerprint &&
    peer.added_at === grant.peer.added_at;
  if (grant.peer && !isSameListing) return 'peer_removed';
  return grant.until !== null && Date.parse(grant.until) <= now ? 'expired' : 'active';
}

/**
 * The index terms of the grants to one target that have not ended. Those with `acting_for`, a limit or approvers have
 * their own, so that a replica of release 2 never finds one.
 */
export function openGrantsTerms(
  to: string,
  peer: Pick<PeerRecord, 'added_at'> | null | undefined,
  isForPeople: boolean,
): string[] {
  return (isForPeople ? ['open-for'] : ['open', 'open-if']).map((kind) => openTerm(kind, to, peer));
}

function openTerm(kind: string, to: string, peer: Pick<PeerRecord, 'added_at'> | null | undefined): string {
  return `${kind}=${to} ${peer?.added_at ?? ''}`;
}

export function grantTerms(grant: GrantRecord): string[] {
  const { to, peer, acting_for, ended } = grant;
  const kind = acting_for !== undefined ? 'open-for' : hasTerm(grant) ? 'open-if' : 'open';
  return [`to=${to}`, ...(ended ? [] : ['open', openTerm(kind, to, peer)])];
}

export async function addGrant(
  id: string,
  asked: GrantRequest,
  { org, actor, now }: ChangeContext,
  source: RecordSource,
): Promise<Change> {
  const { until = null } = asked;
  const target = parseTarget(asked.to, org);
  if (target.kind === 'app') requireAppTerms(asked);
  if (until !== null) requireFuture(until, now);
  if (await source.get('grant', id)) throw new RegistryError('already_exists', `The grant ${id} exists.`);
  const grant: GrantRecord = {
    grant_id: id,
    ...storedTerms(asked, org),
    peer: await listingOf(target, org, source),
    granted_by: nameOf(actor),
    created_at: formatTime(now),
    ended: null,
  };
  const writes: RecordWrite[] = [{ kind: 'grant', id, value: grant }, ...(await takeName(grant, source))];
  return changeOf('grant.add', actor, writes, grant.reason ?? undefined);
}

export type GrantTerms = Pick<GrantRecord, keyof GrantRequest>;

/** A request's fields as a grant stores and shows them. A new field of `GrantRequest` is added here, and compared from here. */
export function storedTerms(asked: GrantRequest, home: string): GrantTerms {
  const { name, capabilities, holding = null, when = null, until = null, reason = null } = asked;
  const acting_for = actingForIn(asked);
  return {
    ...(typeof name === 'string' && { name }),
    to: targetText(parseTarget(asked.to, home), home),
    ...{ capabilities, holding, when, reason },
    ...(acting_for !== undefined && { acting_for }),
    ...(asked.limit && { limit: asked.limit }),
    ...(asked.approvers && { approvers: asked.approvers }),
    until: until === null ? null : formatTime(until),
  };
}

export const GRANT_FIELDS: readonly (keyof GrantRequest)[] = GrantRequest.keyof().options;

/** The order of capabilities means nothing. */
export function differingTerms(one: GrantTerms, other: GrantTerms): (keyof GrantTerms)[] {
  const termOf = (terms: GrantTerms, field: keyof GrantTerms): unknown =>
    field === 'capabilities' ? terms.capabilities.toSorted() : (terms[field] ?? null);
  return GRANT_FIELDS.filter((field) => !sameJson(termOf(one, field), termOf(other, field)));
}

/** By its ID, or the newest that has this name. It may have ended. */
export async function findGrant(idOrName: string, source: RecordSource): Promise<GrantRecord | undefined> {
  if (idOrName.startsWith(ID_PREFIX)) return source.get('grant', idOrName);
  const named = await source.get('grant_name', idOrName);
  if (named) return source.get('grant', named.grant_id);
  const unnamed = await source.get('grant', idOrName.replace(IMPLIED_NAME_PREFIX, ID_PREFIX));
  return unnamed && grantNameOf(unnamed) === idOrName ? unnamed : undefined;
}

/** A grant with no name answers to one made of its ID. So an exported file, once edited, replaces it and adds no twin. */
export function grantNameOf({ name, grant_id }: Pick<GrantRecord, 'name' | 'grant_id'>): string {
  return name ?? grant_id.replace(ID_PREFIX, IMPLIED_NAME_PREFIX);
}

/** The old grant ends in the entry that adds the new one, so no door ever sees both, or neither. */
async function takeName(
  { name, grant_id, created_at }: GrantRecord,
  source: RecordSource,
): Promise<RecordWrite[]> {
  if (name === undefined) return [];
  const claim: RecordWrite = { kind: 'grant_name', id: name, value: { grant_id } };
  const old = await findGrant(name, source);
  if (!old || old.ended) return [claim];
  const value: GrantRecord = { ...old, ended: { how: 'removed', at: created_at }, replaced_by: grant_id };
  return [claim, { kind: 'grant', id: old.grant_id, value }];
}

/** As grants store it. */
export function actingForIn({ acting_for }: Pick<GrantRequest, 'acting_for'>): string | undefined {
  return typeof acting_for === 'string' ? parseActingFor(acting_for) : undefined;
}

/** It is not among the rules of `addGrant`, so that an audit never depends on the version of the CEL library. */
export function requireCondition(
  asked: GrantRequest,
  conditions: { reads(source: string, variable: string): boolean },
): void {
  const { when } = asked;
  const isForPeople = actingForIn(asked) !== undefined;
  atField('when', () => {
    if (typeof when !== 'string' || !conditions.reads(when, 'person') || isForPeople) return;
    const detail = 'The condition reads the person, so the grant needs acting_for, such as *.';
    throw new RegistryError('invalid_request', detail);
  });
}

export function requireAppTerms({ acting_for, holding }: GrantRequest): void {
  const refuse = (field: string, detail: string): RegistryError =>
    new RegistryError('invalid_request', detail, { field });
  if (!acting_for)
    throw refuse(
      'acting_for',
      'An app acts only for people, so its grant needs acting_for: *, a name or group:NAME.',
    );
  if (holding) throw refuse('holding', 'An app holds no capabilities, so its grant cannot have holding.');
}

/** A client that is told how long a grant lasts works its end out anew for each try. */
export function isAskedAgain(grant: GrantRecord, asked: GrantTerms, now: number): boolean {
  const { until } = asked;
  if (differingTerms(grant, asked).some((field) => field !== 'until' && field !== 'reason')) return false;
  if (until === null || grant.until === null) return until === grant.until;
  const later = Date.parse(until) - Date.parse(grant.until);
  return later === 0 || Math.abs(later - (now - Date.parse(grant.created_at))) <= LIMITS.clockSkewMs;
}

async function listingOf(
  { kind, id, org }: Principal,
  home: string,
  source: RecordSource,
): Promise<GrantRecord['peer']> {
  if (kind === 'app') {
    if (!id.endsWith('*') && (await source.get('app', id))?.removed_at !== null)
      throw new RegistryError('not_found', `There is no app ${quote(id)}. Add it first, or grant to app:*.`);
    return null;
  }
  if (org !== home) {
    const peer = await source.get('peer', org);
    if (peer?.removed_by !== null) throw peerNotFound(org);
    return { fingerprint: peer.fingerprint, added_at: peer.added_at };
  }
  const agent = await source.get('agent', id);
  if (!agent) throw agentNotFound(id);
  requireStatus(agent, 'grant to', 'active', 'rotating', 'suspended');
  return null;
}

/** An admin removes a grant; the node logs that one has expired. Undefined if there is nothing to log. */
export function endGrant(grant: GrantRecord, { actor, now }: ChangeContext): Change | undefined {
  const isExpiry = actor === 'node';
  if (grant.ended || (isExpiry && !(grant.until !== null && Date.parse(grant.until) <= now)))
    return undefined;
  const value: GrantRecord = {
    ...grant,
    ended: { how: isExpiry ? 'expired' : 'removed', at: formatTime(now) },
  };
  return changeOf(isExpiry ? 'grant.expire' : 'grant.remove', actor, [
    { kind: 'grant', id: grant.grant_id, value },
  ]);
}

/** Removing it would change nothing, and whoever asked would believe that the access had ended. */
export function grantWasReplaced({ grant_id }: GrantRecord, present: GrantRecord): RegistryError {
  return new RegistryError(
    'invalid_transition',
    `${grant_id} has been replaced by ${present.grant_id}, which is in force. To end that, remove it by its name, ${present.name}.`,
  );
}

export function grantNotFound(id: string): RegistryError {
  return new RegistryError('not_found', `There is no grant ${quote(id)}. ${REMEDIES.listGrants.http}.`);
}
