import { readActor } from '../agent/actors.js';
import { signerOf } from '../agent/authenticate.js';
import { keysOf, settle } from '../agent/lifecycle.js';
import { sameJson } from '../encoding/json.js';
import { type Entry, writesOf } from '../log/entry.js';
import type { RecordSource } from '../records.js';
import { VERBS, type Verb } from './requests.js';
import { inputOf, isIssuedByOwner, readToken } from './token.js';

/** Where a delegation's entry is in an agent's or an owner's name, requires that they asked for just that. */
export async function checkDelegationEntry(entry: Entry, org: string, source: RecordSource): Promise<void> {
  const { kind: type, id } = readActor(entry.authenticated_as);
  if (type !== 'agent' && type !== 'owner') return checkRevocationByRole(entry, source);
  const { request, registry_action: action } = entry;
  const [write, another] = writesOf(entry, 'delegation');
  if (request?.action !== action || !write || another)
    throw new Error('it lacks the request that it rests on');

  const agent = type === 'agent' ? await source.get('agent', id) : undefined;
  const owner = type === 'owner' ? await source.get('owner', id) : undefined;
  const keys = agent
    ? keysOf(settle(agent, Date.parse(entry.timestamp)))
    : owner?.public_key
      ? [owner.public_key]
      : [];
  const { body } = request;
  signerOf(
    'signature',
    body.owner_signature ?? body.signature,
    keys,
    inputOf(org, action, { type, id }, body),
  );

  const asked =
    action === 'delegation.issue'
      ? sameJson(readToken(write.value.token).claims.request, body)
      : body.token_id === write.id &&
        VERBS[action.slice('delegation.'.length) as Verb] === write.value.status;
  if (!asked) throw new Error('its record is not what its request asks for');
}

/** A responder only revokes, and an owner only what it issued. */
async function checkRevocationByRole(entry: Entry, source: RecordSource): Promise<void> {
  const { role = readActor(entry.authenticated_as).kind, owner } = entry.authority ?? {};
  if (role !== 'responder' && role !== 'owner') return;
  for (const { id, value } of writesOf(entry, 'delegation')) {
    const before = await source.get('delegation', id);
    const isTheirs = role === 'responder' || isIssuedByOwner(value.token, owner);
    if (before?.token !== value.token || value.status !== 'revoked' || !isTheirs)
      throw new Error("it is beyond its requester's role");
  }
}
