/** Each action of the log as a sentence. */
import type { OperationId } from '../../core/api/operations.js';
import { leavesText } from '../../core/calls/wording.js';
import { readToken } from '../../core/delegation/token.js';
import type { LogAction } from '../../core/log/actions.js';
import { type Entry as LogEntry, writesOf } from '../../core/log/entry.js';
import { appIdIn } from '../../core/people/names.js';
import { shortId } from '../parts/names.js';
import type { ListedEntry } from './entries.js';

/** Something that a sentence names. It has a page at `section`/`id`, for a role that may call `needs`. */
export interface SentenceLink {
  text: string;
  page?: { section: string; id?: string; needs: OperationId };
  /** Whether `text` is a person's ID, for which the page looks up her name. */
  isPerson?: true;
}

/** Each `{word}` is one of `WORDS`. What users wrote is never part of a template. */
export const SENTENCES: Record<LogAction, string | ((entry: LogEntry) => string)> = {
  register: '{by} registered {agent}',
  capabilities: '{by} changed the capabilities of {agent}',
  update: '{by} updated {agent}',
  transfer: '{by} transferred {agent} to another owner',
  'hardware.bind': '{by} bound {agent} to a TPM',
  rotate: '{by} began to rotate the key of {agent}',
  'rotate.seen': '{agent} used its new key for the first time',
  'rotate.complete': '{by} retired the old key of {agent}',
  'rotate.expire': (entry) => `The time to rotate the key of {agent} ran out${ifRevoked(entry)}`,
  recover: '{by} recovered {agent} with a new key',
  suspend: '{by} suspended {agent}',
  unsuspend: '{by} lifted the suspension of {agent}',
  'suspend.expire': (entry) => `The suspension of {agent} ran out${ifRevoked(entry)}`,
  revoke: '{by} revoked {agent}',
  'revoke.again': "This node revoked {agent} again after a restore, on a partner's proof",
  'revoked.call': '{agent} called although it is revoked',
  stale: '{agent} went quiet',
  'stale.clear': '{agent} is back',
  'app.add': '{by} allowed the app {app}',
  'app.update': '{by} changed the app {app}',
  'app.remove': '{by} removed the app {id}',
  'consent.add': '{by} gave {holder} the consent {consent}',
  'consent.revoke': '{by} ended the consent {consent} from {giver} to {holder}',
  'consent.expire': 'The consent {consent} from {giver} to {holder} expired',
  'person.add': '{person} signed in for the first time',
  'person.update': '{person} signed in with another name or other groups',
  'person.suspend': '{by} suspended {person}',
  'person.unsuspend': '{by} lifted the suspension of {person}',
  'person.erase': '{by} erased the name and groups of {person}',
  'approval.request': '{by} asked for {approval} to give {agent} more',
  'approval.approve': '{by} approved a request of {agent}',
  'approval.deny': '{by} denied a request of {agent}',
  'attestation_key.enrol': '{by} enrolled the TPM attestation key {name}',
  'attestation_key.retire': '{by} retired the TPM attestation key {name}',
  'calls.seal': 'This node sealed the record of calls, at {leaves}',
  'calls.restore': 'This node began a new tree of calls after a restore, which may have lost records',
  'delegation.issue': '{from} gave {to} the delegation {delegation}',
  'delegation.deliver': 'The node of {to} was told of the delegation {delegation}',
  'delegation.receive': '{by} reported that the delegation {delegation} from {from} to {to} is {status}',
  'delegation.accept': '{to} accepted the delegation {delegation} from {from}',
  'delegation.reject': '{by} rejected the delegation {delegation} from {from} to {to}',
  'delegation.complete': '{by} completed the delegation {delegation} from {from} to {to}',
  'delegation.revoke': '{by} revoked the delegation {delegation} from {from} to {to}',
  'delegation.expire': 'The delegation {delegation} from {from} to {to} expired',
  'delegation.reassign': ({ records }) =>
    `The task {delegation} from {from} moved from {to} to ${records.length > 1 ? '{heir}' : 'another agent'}`,
  'delegation.return': 'The task {delegation} went back from {to} to {from}',
  'grant.add': '{by} gave {grantee} a {grant}',
  'grant.remove': '{by} removed a {grant} of {capabilities} from {grantee}',
  'grant.expire': 'A {grant} of {capabilities} to {grantee} expired',
  'here.suspend': '{by} suspended {agent} at this organisation only',
  'here.unsuspend': '{by} lifted the suspension of {agent} at this organisation',
  'here.expire': 'The suspension of {agent} at this organisation ran out',
  'issuer.add': '{by} added the issuer {issuer}',
  'issuer.update': '{by} changed the issuer {issuer}',
  'issuer.remove': '{by} removed the issuer {id}',
  'node.create': 'This node was created',
  'node.rotate_key': "{by} replaced this node's signing key",
  'node.rotate_root': "{by} replaced this node's root key",
  'owner.add': '{by} added the owner {owner}',
  'owner.update': '{by} changed the owner {owner}',
  'peer.add': '{by} chose to trust {peer}',
  'peer.introduce': '{by} introduced {peer}',
  'peer.update': '{by} changed the policy for {peer}',
  'peer.remove': '{by} stopped trusting {peer}',
  'peer.confirm': '{peer} confirmed that it trusts this node',
  'peer.renew': '{peer} renewed its statement of trust',
  'peer.withdraw': '{peer} said that it does not trust this node',
  'peer.keys': '{peer} changed its keys',
  'peer.quarantine': '{by} quarantined {peer}',
  'peer.unwitnessed': '{peer} lacks a recent view from a witness',
  'peer.witnessed': '{peer} no longer lacks the view of any witness',
  'peer.pause': '{by} paused {peer}',
  'peer.resume': '{by} resumed {peer}',
  'peer.readmit': '{by} readmitted {peer}',
  'share.exceed': (entry) =>
    entry.records[0]?.id === '*'
      ? 'The record of calls is full'
      : '{id} has used up its share of the record of calls',
  'token.create': '{by} created the token {token}',
  'token.revoke': '{by} revoked the token {token}',
  'webhook.add': '{by} added the webhook {id}',
  'webhook.remove': '{by} removed the webhook {id}',
};

function ifRevoked({ new_status }: LogEntry): string {
  return new_status === 'revoked' ? ', so it was revoked' : '';
}

function mention(text: string, section: string, needs: OperationId): SentenceLink {
  return { text, page: { section, id: text, needs } };
}

function agent(id: string, home: string): SentenceLink {
  const app = appIdIn(id);
  if (app !== undefined) return { ...mention(app, 'apps', 'getApp'), text: id };
  return mention(id.endsWith(`@${home}`) ? id.slice(0, -home.length - 1) : id, 'agents', 'getAgent');
}

const person = (id: string): SentenceLink => ({ text: id, isPerson: true });
const owner = (id: string): SentenceLink => mention(id, 'owners', 'getOwner');
const peer = (org: string): SentenceLink => mention(org, 'federation/peers', 'getPeer');

/** A person's name is the issuer's word, and need not be unique. Show `authenticated_as` beside it. */
function actorOf({ authenticated_as, authority }: LogEntry, home: string): SentenceLink {
  if (authority?.name) return { text: authority.name };
  const [, kind, name = 'This node'] = /^(oidc:[^:]*|[^:]*):(.*)$/s.exec(authenticated_as) ?? [];
  if (kind === 'agent') return agent(name, home);
  if (kind === 'person') return person(authenticated_as);
  if (kind === 'owner') return owner(name);
  return kind === 'peer' ? peer(name) : { text: name };
}

const idOf = ({ records }: LogEntry): string => records[0]?.id ?? '';
const delegationOf = (entry: LogEntry, at = 0) => writesOf(entry, 'delegation')[at]?.value;
const consentOf = (entry: LogEntry) => writesOf(entry, 'consent')[0]?.value;
const grantOf = (entry: LogEntry) => writesOf(entry, 'grant')[0]?.value;

const WORDS: Record<string, (entry: LogEntry, home: string) => SentenceLink | string> = {
  by: actorOf,
  id: (entry) => ({ text: idOf(entry) }),
  agent: (entry, home) => agent(entry.agent_id ?? idOf(entry), home),
  owner: (entry) => owner(idOf(entry)),
  app: (entry) => mention(idOf(entry), 'apps', 'getApp'),
  person: (entry) => person(idOf(entry)),
  consent: (entry) => ({ text: shortId(idOf(entry)) }),
  giver: (entry) => person(consentOf(entry)?.person ?? ''),
  holder: (entry, home) => agent(consentOf(entry)?.to ?? '', home),
  peer: (entry) => peer(idOf(entry)),
  issuer: (entry) => mention(idOf(entry), 'issuers', 'getIssuer'),
  token: (entry) => ({ text: idOf(entry), page: { section: 'tokens', needs: 'listTokens' } }),
  name: (entry) => ({ text: writesOf(entry, 'attestation_key')[0]?.value.name ?? '' }),
  approval: () => ({ text: 'approval', page: { section: 'approvals', needs: 'listApprovals' } }),
  grant: () => ({ text: 'grant', page: { section: 'grants', needs: 'listGrants' } }),
  capabilities: (entry) => grantOf(entry)?.capabilities.join(', ') ?? '',
  leaves: (entry) => leavesText(writesOf(entry, 'seal')[0]?.value.size ?? 0),
  grantee(entry, home) {
    const to = grantOf(entry)?.to ?? '';
    return to.includes('*') ? { text: to } : agent(to, home);
  },
  delegation: (entry) => ({
    ...mention(idOf(entry), 'delegations', 'getDelegation'),
    text: shortId(idOf(entry)),
  }),
  from(entry, home) {
    const delegation = delegationOf(entry);
    if (!delegation) return '';
    // An owner's ID may look like an agent's, so only the token says which it is.
    const { issuer, issuer_type, iss } = readToken(delegation.token).claims;
    if (issuer_type === 'agent') return agent(issuer, home);
    return iss === home ? owner(issuer) : { text: `${issuer} (an owner at ${iss})` };
  },
  to: (entry, home) => agent(delegationOf(entry)?.subject ?? '', home),
  heir: (entry, home) => agent(delegationOf(entry, 1)?.subject ?? '', home),
  status: (entry) => delegationOf(entry)?.status ?? '',
};

/** An action that a newer replica logged is shown by its code. */
export function sentenceOf(given: ListedEntry, home: string): (SentenceLink | string)[] {
  const entry = given as LogEntry;
  const action = entry.registry_action;
  if (!Object.hasOwn(SENTENCES, action)) return [actorOf(entry, home), ` did ${action}`];
  const sentence = SENTENCES[action as LogAction];
  const general = typeof sentence === 'string' ? sentence : sentence(entry);
  const isOwnDoing =
    entry.agent_id !== null &&
    entry.authenticated_as === `agent:${entry.agent_id}` &&
    general.startsWith('{by}');
  const template = isOwnDoing
    ? general.replace(/the ([a-z ]+) of \{agent\}/, 'its $1').replace('{agent}', 'itself')
    : general;
  return template
    .split(/\{(\w+)\}/)
    .map((piece, at) => (at % 2 ? (WORDS[piece]?.(entry, home) ?? `{${piece}}`) : piece));
}
