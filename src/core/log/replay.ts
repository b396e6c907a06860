/** Decides a logged change again, with the rules that a live request meets, and compares the outcome. */

import { decideAccessAgain } from '../access/audit.js';
import { type Bearer, creditedBearer, mayTake } from '../agent/actors.js';
import { decideRequest, type Setting } from '../agent/decide.js';
import { dueDeadline } from '../agent/lifecycle.js';
import { decideObservation, isObservation } from '../agent/observe.js';
import { isAgentAction } from '../agent/requests.js';
import { decideSealAgain } from '../calls/seal.js';
import type { SignedText } from '../crypto/ed25519.js';
import { checkDelegationEntry } from '../delegation/audit.js';
import { sameJson } from '../encoding/json.js';
import { hasCode, messageOf } from '../errors.js';
import { decidePauseAgain } from '../federation/pause.js';
import { decideRevokeAgain, REVOKE_AGAIN } from '../federation/revocation.js';
import { LIMITS } from '../limits.js';
import { decidePeopleAgain } from '../people/audit.js';
import type { RecordKind, RecordSource } from '../records.js';
import { badEntry } from './chain.js';
import { type Change, type Entry, versionFor, writesOf } from './entry.js';

interface ActionFamily {
  writes: RecordKind[];
  /** Who may ask for it, besides a bearer whose role allows it. */
  by?: RegExp;
  decide?(entry: Entry, org: string, source: RecordSource): Promise<Change | undefined>;
}

/** The actions that are about no agent. */
const FAMILIES: Readonly<Record<string, ActionFamily>> = {
  node: { writes: ['node'], by: /^node$/ },
  share: { writes: ['share'], by: /^node$/ },
  token: { writes: ['token'], by: /^node$/ },
  issuer: { writes: ['issuer'] },
  owner: { writes: ['owner', 'key'] },
  attestation_key: { writes: ['attestation_key'] },
  webhook: { writes: ['webhook'] },
  delegation: { writes: ['delegation'], by: /^(agent:|owner:|peer:|node$)/ },
  grant: { writes: ['grant', 'grant_name'], by: /^node$/, decide: decideAccessAgain },
  here: { writes: ['local_suspension'], by: /^node$/, decide: decideAccessAgain },
  calls: { writes: ['seal'], by: /^node$/ },
  peer: { writes: ['peer'], by: /^(peer:|node$)/ },
  person: { writes: ['person', 'consent'], by: /^node$/, decide: decidePeopleAgain },
  app: { writes: ['app'], decide: decidePeopleAgain },
  consent: { writes: ['consent', 'person'], by: /^(person:|node$)/, decide: decidePeopleAgain },
};

/** Throws unless `entry` follows from `source`, the state just before it. */
export async function checkEntry(
  entry: Entry,
  org: string,
  source: RecordSource,
  verified?: readonly SignedText[],
): Promise<void> {
  try {
    const bearer = await validBearerOf(entry, org, source);
    if (entry.version < versionFor(entry)) throw new Error('its records need a later version');
    if (entry.agent_id !== null)
      return requireSame(entry, await decideAgain(entry, entry.agent_id, bearer, { org, verified }, source));
    const family = checkFamily(entry, bearer);
    if (
      entry.registry_action === 'calls.restore' ||
      entry.registry_action === 'calls.seal' ||
      writesOf(entry, 'seal').length > 0
    )
      return requireSame(entry, await decideSealAgain(entry, source));
    if (entry.registry_action === 'peer.pause' || entry.registry_action === 'peer.resume')
      return requireSame(entry, { records: await decidePauseAgain(entry, source) });
    if (!family.decide) return await checkDelegationEntry(entry, org, source);
    const expected = await family.decide(entry, org, source);
    if (!expected) throw new Error('nothing in the log leads to it');
    requireSame(entry, { registry_action: expected.registry_action, records: expected.records });
  } catch (error) {
    throw badEntry(entry.seq, messageOf(error));
  }
}

function requireSame(entry: Entry, expected: Partial<Change>): void {
  const records = entry.records.map(({ kind, id, value }) => ({ kind, id, value }));
  const differing = Object.entries(expected).find(
    ([name, value]) => !sameJson(value, name === 'records' ? records : entry[name as keyof Change]),
  );
  if (differing) throw new Error(`its "${differing[0]}" is not what its request and the rules give`);
}

/** A token leaves no proof in the log. All that can be checked is that it, or the issuer's rule, existed with that role. */
function validBearerOf(entry: Entry, org: string, source: RecordSource): Promise<Bearer | undefined> {
  return creditedBearer(entry, org, source, Date.parse(entry.timestamp)).catch((error) => {
    const named = entry.authority ? "an issuer's rule" : 'an admin token';
    throw hasCode(error, 'invalid_token')
      ? new Error(`it names ${named} that was not valid at that point`)
      : error;
  });
}

function checkFamily(entry: Entry, bearer: Bearer | undefined): ActionFamily {
  const name = entry.registry_action.split('.')[0] ?? '';
  const family = Object.hasOwn(FAMILIES, name) ? FAMILIES[name] : undefined;
  if (!family || !(mayTake(bearer?.role, entry.registry_action) || family.by?.test(entry.authenticated_as)))
    throw new Error('its action is unknown, or not open to its requester');
  if (entry.records.some(({ kind }) => !family.writes.includes(kind)))
    throw new Error('it writes a record outside its action');
  return family;
}

async function decideAgain(
  entry: Entry,
  agentId: string,
  bearer: Bearer | undefined,
  known: Pick<Setting, 'org' | 'verified'>,
  source: RecordSource,
): Promise<Change> {
  const { registry_action: action, request } = entry;
  const now = Date.parse(entry.timestamp);
  const agent = await source.get('agent', agentId);
  const due = agent && dueDeadline(agent, now);
  if (due && due.action !== action) throw new Error('it ignores a deadline that had passed');

  if (action === REVOKE_AGAIN) return decideRevokeAgain(request?.body, now, source);
  if (request && isAgentAction(request.action)) {
    const setting = { ...known, now, rotationWindowMs: windowOf(entry, now) };
    // Under version 1, every request was signed at the agent's current revision.
    const revision = entry.version === 1 ? undefined : request.revision;
    const { action, body } = request;
    return decideRequest({ action, agentId, body, bearer, revision }, setting, source);
  }
  const change = agent && isObservation(action) && (await decideObservation(action, agent, now, source));
  if (!change) throw new Error('nothing in the log leads to it');
  return change;
}

/** The window is the node's setting, so it is read back from the entry, within its limit. */
function windowOf(entry: Entry, now: number): number {
  const expires = writesOf(entry, 'agent')[0]?.value.rotation?.expires_at;
  return Math.min(expires ? Date.parse(expires) - now : 0, LIMITS.rotationWindowMs);
}
