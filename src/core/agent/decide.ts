/** The one path from a request about an agent to a change. The node and an auditor both take it. */

import { z } from 'zod';
import { Key, validate } from '../api/fields.js';
import type { PublicKey, SignedText } from '../crypto/ed25519.js';
import { fingerprintOf } from '../crypto/public-key.js';
import type { JsonObject } from '../encoding/json.js';
import type { Change } from '../log/entry.js';
import type { Agent, RecordKind, RecordSource } from '../records.js';
import type { Bearer } from './actors.js';
import { authenticate, beyondRole, type ChangeAuthor } from './authenticate.js';
import {
  type Attribution,
  changeFrom,
  pendingApprovals,
  type RuleInput,
  type RuleOutcome,
  withNewKeySeen,
} from './decision.js';
import * as hardware from './hardware.js';
import * as holdings from './holdings.js';
import { agentNotFound } from './not-found.js';
import { isIntervention, oldestSignableRevision } from './own-changes.js';
import { AGENT_REQUESTS, type AgentAction, type BodyOf } from './requests.js';
import { signingInput } from './signing-input.js';
import * as transitions from './transitions.js';

export interface AgentRequest {
  action: AgentAction;
  agentId: string;
  /** As sent: this, not its normalised form, is what was signed. */
  body: JsonObject;
  bearer: Bearer | undefined;
  /** The revision at which its proofs were made, if that is known. Otherwise they must be of the current one. */
  revision?: number;
}

export interface Setting {
  org: string;
  now: number;
  rotationWindowMs: number;
  /** Signatures that the caller has already verified. */
  verified?: readonly SignedText[];
}

type Amendment = Exclude<AgentAction, 'register'>;

const RULES: Readonly<{ [A in Amendment]: (body: BodyOf<A>, facts: RuleInput) => RuleOutcome }> = {
  capabilities: holdings.setCapabilities,
  update: holdings.update,
  transfer: holdings.transfer,
  'approval.approve': holdings.approve,
  'approval.deny': holdings.deny,
  'hardware.bind': hardware.bind,
  rotate: transitions.rotate,
  'rotate.complete': transitions.completeRotation,
  recover: transitions.recover,
  suspend: transitions.suspend,
  unsuspend: transitions.unsuspend,
  revoke: transitions.revoke,
};

/** The actions that only the agent's key can ask for, and the members in which it signs them. */
const OWN_PROOFS: Readonly<Partial<Record<AgentAction, string[]>>> = {
  register: ['signature'],
  'hardware.bind': ['signature'],
  rotate: ['signed_by_old_key', 'signature'],
  'rotate.complete': ['signature', 'signed_by_new_key'],
};

/** Authenticates and decides. The agent's deadlines must have been applied to `source`. */
export function decideRequest(
  request: AgentRequest,
  setting: Setting,
  source: RecordSource,
): Promise<Change> {
  return request.action === 'register'
    ? admit(request, setting, source)
    : amend(request, request.action, setting, source);
}

/** What deciding `request` will probably read. It is a hint: the decision reads whatever it needs. */
export function likelyReads({ action, agentId, body }: AgentRequest): [RecordKind, string][] {
  const registration = action === 'register' ? AGENT_REQUESTS.register.safeParse(body).data : undefined;
  if (!registration) return [['agent', agentId]];
  const { public_key, owner } = registration;
  return [
    ['agent', agentId],
    ['key', fingerprintOf(public_key)],
    ['owner', holdings.ownerIdOf(owner)],
  ];
}

async function admit(
  request: AgentRequest,
  { org, now, verified }: Setting,
  source: RecordSource,
): Promise<Change> {
  const { action, agentId, bearer } = request;
  const body = validate(AGENT_REQUESTS.register, request.body);
  const owner = await source.get('owner', holdings.ownerIdOf(body.owner));
  const input = signingInput({ org, action, agentId, revision: 0 }, request.body);
  const agent = { id: agentId, key: body.public_key };
  let requester: ChangeAuthor;
  try {
    requester = authenticate(request.body, input, { bearer, agent, owner, ...proofsFor(action) }, verified);
  } catch (error) {
    // A good signature shows that the key is sound. A bad key explains a bad signature, so it is named first.
    validate(z.object({ public_key: Key }), body);
    throw error;
  }
  if (requester.role === 'agent' && bearer) throw beyondRole(bearer, action, "the owner's signature");
  const decision = holdings.register(agentId, body, {
    now,
    requester,
    namedOwner: owner,
    exists: (await source.get('agent', agentId)) !== undefined,
    keyTaken: await isTaken(body.public_key, source),
  });
  return changeFrom(undefined, decision, [], attribution(action, request, 0, body, requester), now);
}

async function amend(
  request: AgentRequest,
  action: Amendment,
  setting: Setting,
  source: RecordSource,
): Promise<Change> {
  const { agentId, bearer } = request;
  const body = validate(AGENT_REQUESTS[action], request.body);
  const agent = await source.get('agent', agentId);
  if (!agent) throw agentNotFound(agentId);
  const owner = await source.get('owner', agent.owner.id);
  const revision = await signedRevision(request, agent, source);
  const isOvertaken = revision < agent.revision;
  const input = signingInput({ org: setting.org, action, agentId, revision }, request.body);
  const parties = { bearer, agent: { id: agentId, key: agent.public_key }, owner, ...proofsFor(action) };
  const requester = authenticate(request.body, input, parties, setting.verified);
  // The agent's own request is one of the changes that do not void this revision, so it could be replayed.
  if (isOvertaken && requester.role === 'agent')
    return amend({ ...request, revision: undefined }, action, setting, source);

  const rule = RULES[action] as (given: typeof body, facts: RuleInput) => RuleOutcome;
  const decision = rule(body, {
    ...setting,
    input,
    requester,
    agent: requester.agentSigned ? withNewKeySeen(agent) : agent,
    owner,
    namedOwner: 'owner' in body ? await source.get('owner', holdings.ownerIdOf(body.owner)) : undefined,
    approval: await source.get(
      'approval',
      ('approval_id' in body && body.approval_id) || holdings.approvalIdOf(input),
    ),
    attestationKey:
      'attestation_key' in body ? await source.get('attestation_key', body.attestation_key) : undefined,
    keyTaken: 'new_public_key' in body && (await isTaken(body.new_public_key, source)),
  });

  const logged = decision.approval?.status === 'pending' ? 'approval.request' : action;
  const credit = attribution(logged, request, revision, body, requester);
  const change = changeFrom(agent, decision, await pendingApprovals(agent, source), credit, setting.now);
  return isOvertaken ? { ...change, version: 2 } : change;
}

/** The revision that the proofs are held to: the request's own if it is still good, or else the current one. */
async function signedRevision(
  { action, revision }: AgentRequest,
  agent: Agent,
  source: RecordSource,
): Promise<number> {
  if (revision === undefined || revision >= agent.revision || !isIntervention(action)) return agent.revision;
  return revision >= (await oldestSignableRevision(agent, source)) ? revision : agent.revision;
}

function proofsFor(action: AgentAction): { action: string; agentProofs: string[]; agentMustSign: boolean } {
  const own = OWN_PROOFS[action];
  return { action, agentProofs: own ?? ['signature'], agentMustSign: own !== undefined };
}

async function isTaken(key: PublicKey, source: RecordSource): Promise<boolean> {
  return (await source.get('key', fingerprintOf(key))) !== undefined;
}

function attribution(
  logged: string,
  { action, body: sent }: AgentRequest,
  revision: number,
  { initiated_by, reason }: { initiated_by?: string; reason?: string },
  requester: ChangeAuthor,
): Attribution {
  return {
    registry_action: logged,
    initiated_by: initiated_by ?? requester.name,
    authenticated_as: requester.name,
    ...(requester.authority && { authority: requester.authority }),
    reason: reason ?? null,
    request: { action, revision, body: sent },
  };
}
