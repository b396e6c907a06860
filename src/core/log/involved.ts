/** Which agents an entry is about. It rests on the entry alone, so it holds for those of every release. */

import { readActor } from '../agent/actors.js';
import { agentInCallerText } from '../calls/caller.js';
import { readJws } from '../crypto/jws.js';
import { type Claims, TOKEN_TYPE } from '../delegation/token.js';
import { appIdIn } from '../people/names.js';
import type { LogAction } from './actions.js';
import { type Entry, writesOf } from './entry.js';

/** Each gives IDs, short or full, and patterns such as `ci-*@globex.example`. */
const READERS = {
  nobody: () => [],
  agent: ({ agent_id }) => (agent_id === null ? [] : [agent_id]),
  grantee: (entry) =>
    writesOf(entry, 'grant').flatMap(({ value: { to } }) => (appIdIn(to) === undefined ? to : [])),
  suspended: (entry) => writesOf(entry, 'local_suspension').map(({ id }) => id),
  sharer: (entry) =>
    writesOf(entry, 'share').flatMap(({ id }) => (id === '*' ? [] : (agentInCallerText(id) ?? []))),
  parties: (entry) =>
    writesOf(entry, 'delegation').flatMap(({ value: { issuer, subject, token } }) =>
      // An owner's ID may look like an agent's, so only the token says which it is.
      issuerTypeOf(token) === 'agent' ? [issuer, subject] : [subject],
    ),
  consented: (entry) =>
    writesOf(entry, 'consent').flatMap(({ value: { to } }) => (appIdIn(to) === undefined ? to : [])),
  partner: (entry) => writesOf(entry, 'peer').map(({ id }) => `*@${id}`),
} as const satisfies Record<string, (entry: Entry) => string[]>;

/** The node checked the token before it logged it, and checking it again would slow every search. */
function issuerTypeOf(token: string): Claims['issuer_type'] {
  return (readJws(TOKEN_TYPE, token).unverifiedClaims as Claims).issuer_type;
}

/** Whom each action is about. If an action that was released moves, raise `HISTORY_KIND`. */
// biome-ignore format: a line for each family
export const INVOLVED: Readonly<Record<LogAction, keyof typeof READERS>> = {
  register: 'agent', capabilities: 'agent', update: 'agent', transfer: 'agent', 'hardware.bind': 'agent',
  rotate: 'agent', 'rotate.seen': 'agent', 'rotate.complete': 'agent', 'rotate.expire': 'agent', recover: 'agent',
  suspend: 'agent', unsuspend: 'agent', 'suspend.expire': 'agent', revoke: 'agent', 'revoke.again': 'agent',
  stale: 'agent', 'stale.clear': 'agent', 'revoked.call': 'agent',
  'approval.request': 'agent', 'approval.approve': 'agent', 'approval.deny': 'agent',
  'calls.seal': 'nobody',
  'calls.restore': 'nobody',
  'consent.add': 'consented', 'consent.revoke': 'consented', 'consent.expire': 'consented',
  'person.suspend': 'consented', 'person.erase': 'consented',
  'person.add': 'nobody', 'person.update': 'nobody', 'person.unsuspend': 'nobody',
  'app.add': 'nobody', 'app.update': 'nobody', 'app.remove': 'nobody',
  'delegation.issue': 'parties', 'delegation.deliver': 'parties', 'delegation.receive': 'parties',
  'delegation.accept': 'parties', 'delegation.reject': 'parties', 'delegation.complete': 'parties',
  'delegation.revoke': 'parties', 'delegation.expire': 'parties',
  'delegation.reassign': 'parties', 'delegation.return': 'parties',
  'grant.add': 'grantee', 'grant.remove': 'grantee', 'grant.expire': 'grantee',
  'here.suspend': 'suspended', 'here.unsuspend': 'suspended', 'here.expire': 'suspended',
  // These end or restore the grants of all of a partner's agents, with no entry for each.
  'peer.remove': 'partner', 'peer.quarantine': 'partner', 'peer.readmit': 'partner',
  'peer.pause': 'partner', 'peer.resume': 'partner',
  'peer.add': 'nobody', 'peer.introduce': 'nobody', 'peer.update': 'nobody', 'peer.keys': 'nobody',
  'peer.confirm': 'nobody', 'peer.renew': 'nobody', 'peer.withdraw': 'nobody',
  'peer.unwitnessed': 'nobody', 'peer.witnessed': 'nobody',
  'attestation_key.enrol': 'nobody', 'attestation_key.retire': 'nobody',
  'issuer.add': 'nobody', 'issuer.update': 'nobody', 'issuer.remove': 'nobody',
  'node.create': 'nobody', 'node.rotate_key': 'nobody', 'node.rotate_root': 'nobody',
  'owner.add': 'nobody', 'owner.update': 'nobody',
  'share.exceed': 'sharer',
  'token.create': 'nobody', 'token.revoke': 'nobody',
  'webhook.add': 'nobody', 'webhook.remove': 'nobody',
};

/** The full IDs and the patterns that an entry is about. An agent is involved in whatever it did, too. */
export function involvedIn(entry: Entry, home: string): string[] {
  const { registry_action: action, authenticated_as } = entry;
  // A newer replica may have logged an action that is not known here.
  const readers = Object.hasOwn(INVOLVED, action)
    ? [READERS[INVOLVED[action as LogAction]]]
    : Object.values(READERS);
  const actor = readActor(authenticated_as);
  const names = [...readers.flatMap((read) => read(entry)), ...(actor.kind === 'agent' ? [actor.id] : [])];
  return names.map((name) => (name.includes('@') ? name : `${name}@${home}`));
}

export interface EntryFilter {
  /** An agent's full ID. */
  involving?: string;
  /** Only the entries with this `agent_id`. */
  agentId?: string;
  /** Unix milliseconds. `since` is included, and `until` is not. */
  since?: number;
  until?: number;
}

export function matchesEntry(entry: Entry, filter: EntryFilter, home: string): boolean {
  const { involving, agentId, since = 0, until = Number.POSITIVE_INFINITY } = filter;
  const at = Date.parse(entry.timestamp);
  if (at < since || at >= until || (agentId !== undefined && entry.agent_id !== agentId)) return false;
  return involving === undefined || involvedIn(entry, home).some((name) => takesIn(name, involving));
}

function takesIn(name: string, agent: string): boolean {
  const [start = '', end] = name.split('*');
  return end === undefined ? name === agent : agent.startsWith(start) && agent.endsWith(end);
}
