/** Every action that the log can hold. The compiler keeps writers to this list, and the console's sentences too. */

import { AGENT_REQUESTS, type AgentAction } from '../agent/requests.js';

/** What the node logs about an agent with nobody asking. */
const OBSERVATIONS = [
  'rotate.expire',
  'suspend.expire',
  'rotate.seen',
  'stale',
  'stale.clear',
  'revoked.call',
] as const;
export type Observation = (typeof OBSERVATIONS)[number];

// biome-ignore format: a line for each family
const OTHER_ACTIONS = [
  'app.add', 'app.update', 'app.remove',
  'approval.request',
  'attestation_key.enrol', 'attestation_key.retire',
  'calls.seal', 'calls.restore',
  'consent.add', 'consent.revoke', 'consent.expire',
  'delegation.issue', 'delegation.deliver', 'delegation.receive', 'delegation.accept', 'delegation.reject',
  'delegation.complete', 'delegation.revoke', 'delegation.expire', 'delegation.reassign', 'delegation.return',
  'grant.add', 'grant.remove', 'grant.expire',
  'here.suspend', 'here.unsuspend', 'here.expire',
  'issuer.add', 'issuer.update', 'issuer.remove',
  'node.create', 'node.rotate_key', 'node.rotate_root',
  'owner.add', 'owner.update',
  'peer.add', 'peer.introduce', 'peer.update', 'peer.remove', 'peer.quarantine', 'peer.readmit',
  'peer.confirm', 'peer.renew', 'peer.withdraw', 'peer.keys', 'peer.unwitnessed', 'peer.witnessed',
  'peer.pause', 'peer.resume',
  'person.add', 'person.update', 'person.suspend', 'person.unsuspend', 'person.erase',
  'revoke.again',
  'share.exceed',
  'token.create', 'token.revoke',
  'webhook.add', 'webhook.remove',
] as const;

export const LOG_ACTIONS = [
  ...(Object.keys(AGENT_REQUESTS) as AgentAction[]),
  ...OBSERVATIONS,
  ...OTHER_ACTIONS,
] as const;
export type LogAction = (typeof LOG_ACTIONS)[number];

/** What may follow the dot, as `add` does in `peer.add`. */
export type VerbOf<Family extends string, Action = LogAction> = Action extends `${Family}.${infer Verb}`
  ? Verb
  : never;
