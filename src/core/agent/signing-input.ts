import { canonicalJson, isObject, type JsonObject } from '../encoding/json.js';

/** The members of a request body that hold signatures. All of them sign the same bytes. */
const PROOFS: ReadonlySet<string> = new Set([
  'signature',
  'signed_by_old_key',
  'signed_by_new_key',
  'owner_signature',
  'new_owner_signature',
  'hardware_signature',
]);

export interface SigningContext {
  /** The organisation of the node addressed, so that a request is good at one node only. */
  org: string;
  action: string;
  agentId: string;
  /** The record's current revision, so that a change applies once. */
  revision: number;
}

/** The text that an agent or an owner signs to make a request. */
export function signingInput({ org, action, agentId, revision }: SigningContext, body: JsonObject): string {
  return ['agent-registry/v1', org, action, agentId, revision, canonicalJson(withoutProofs(body))].join('\n');
}

function withoutProofs(body: JsonObject): JsonObject {
  const rest = Object.fromEntries(Object.entries(body).filter(([name]) => !PROOFS.has(name)));
  if (!isObject(rest.owner)) return rest;
  const { proof: _proof, ...owner } = rest.owner;
  return { ...rest, owner };
}
