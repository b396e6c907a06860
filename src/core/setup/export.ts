/** The node's state as a file that `apply` reads. Defaults are left out, and the order is stable, so it suits git. */
import { Document, isScalar, visit } from 'yaml';
import { GRANT_FIELDS, grantNameOf } from '../access/grants.js';
import type { JsonObject } from '../encoding/json.js';
import { ISSUER_SETTINGS } from '../issuers/requests.js';
import { appIdIn } from '../people/names.js';
import { printable } from '../text/printable.js';
import type { ListName } from './files.js';
import { PEER_DEFAULTS } from './peers.js';
import { differences, newValues } from './planner.js';
import { isRemovedPeer, type NodeState } from './state.js';
import { liveWebhooks, mergedTerms } from './webhooks.js';

export type ExportedSetup = Record<ListName, JsonObject[]>;

/** The named fields that have a value. */
function pick(record: object, fields: readonly string[]): JsonObject {
  const entries = fields.map((field) => [field, (record as JsonObject)[field] ?? null]);
  return Object.fromEntries(entries.filter(([, value]) => value !== null));
}

function unlike(defaults: object, record: object): JsonObject {
  return newValues(differences(defaults, pick(record, Object.keys(defaults))));
}

export function exportSetup(state: NodeState): ExportedSetup {
  const agents = state.agents.filter(({ status }) => status !== 'revoked');
  const apps = state.apps.filter(({ removed_at }) => !removed_at);
  const [agentIds, appIds] = [
    new Set(agents.map(({ agent_id }) => agent_id)),
    new Set(apps.map(({ id }) => id)),
  ];
  // A grant outlasts its agent and its app, but gives nothing then, and could not be added again.
  const hasTarget = (to: string): boolean =>
    /[@*]/.test(to) || agentIds.has(to) || appIds.has(appIdIn(to) ?? '');

  return {
    owners: state.owners.map((owner) => ({
      ...pick(owner, ['id', 'type', 'public_key', 'capabilities']),
      ...unlike({ disabled: false }, owner),
    })),
    issuers: state.issuers
      .filter(({ removed_at }) => !removed_at)
      .map((issuer) => pick(issuer, ['id', 'url', ...ISSUER_SETTINGS])),
    apps: apps.map((app) => ({ id: app.id, ...unlike({ client_id: app.id, redirect_uris: [] }, app) })),
    peers: state.peers
      .filter((peer) => !isRemovedPeer(peer))
      .map((peer) => ({
        ...pick(peer, ['org', 'url', 'fingerprint']),
        ...unlike(PEER_DEFAULTS, peer),
        ...(peer.paused_at && { paused: true }),
      })),
    grants: state.grants
      .filter(({ status, to }) => status === 'active' && hasTarget(to))
      .map((grant) => ({ ...grant, name: grantNameOf(grant) }))
      .sort((one, other) => (one.name < other.name ? -1 : 1))
      .map((grant) => pick(grant, GRANT_FIELDS)),
    webhooks: [...liveWebhooks(state.webhooks)]
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([, twins]) => ({
        url: twins[0]?.url,
        ...unlike({ events: ['*'], headers_file: null }, mergedTerms(twins)),
      })),
    agents: agents.map((agent) => ({
      ...pick(agent, ['agent_id', 'owner', 'capabilities', 'visibility']),
      ...unlike({ tools: [], models: [], tags: [], metadata: {} }, agent),
    })),
  };
}

/** Text that may go without quotes, unless YAML itself would misread it. */
const PLAIN = /^\w[\w.@/+=-]*$/;

export function formatSetup(setup: ExportedSetup): string {
  const lists = Object.entries(setup).filter(([, entries]) => entries.length > 0);
  const document = new Document(Object.fromEntries(lists), { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_place, scalar) {
      if (typeof scalar.value === 'string' && !PLAIN.test(scalar.value)) scalar.type = 'QUOTE_DOUBLE';
    },
    Seq(_place, list) {
      list.flow = list.items.every(isScalar);
    },
  });
  const text = document.toString({ lineWidth: 0, doubleQuotedAsJSON: true, flowCollectionPadding: false });
  // Agents write their own metadata, which must not steer a terminal or hide from a reviewer.
  return text.split('\n').map(printable).join('\n');
}
