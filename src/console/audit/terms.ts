/** Which records show what an entry changed, and which of their members matter to a person. */

import { describeLimit } from '../../core/access/terms.js';
import { CARD_FIELD, cardIn } from '../../core/card/card.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { digest } from '../../core/encoding/bytes.js';
import { canonicalJson, type JsonObject } from '../../core/encoding/json.js';
import { unpackIssuer } from '../../core/issuers/record.js';
import type { LogAction } from '../../core/log/actions.js';
import type { LoggedWrite } from '../../core/log/entry.js';
import { claimLines, recheckText, ruleText } from '../admin/rules.js';
import type { ListedEntry } from './entries.js';

/** The actions whose records are compared. For any other, the entry's sentence is enough. */
// biome-ignore format: a line for each family
const COMPARED: ReadonlySet<string> = new Set<LogAction>([
  'register', 'capabilities', 'update', 'transfer', 'rotate', 'recover', 'suspend',
  'approval.request', 'approval.approve',
  'grant.add', 'here.suspend', 'token.create',
  'app.add', 'app.update', 'consent.add',
  'issuer.add', 'issuer.update',
  'owner.add', 'owner.update',
  'peer.add', 'peer.introduce', 'peer.update',
]);

export function comparedWritesOf({ registry_action: action, agent_id, records }: ListedEntry): LoggedWrite[] {
  if (!COMPARED.has(action)) return [];
  const writes = records as LoggedWrite[];
  if (agent_id === null) return writes.slice(0, 1);
  // A request for approval may also change the agent, by the part that needs no approval.
  return writes.filter(
    ({ kind, replaces }) => kind === 'agent' || (kind === 'approval' && replaces === null),
  );
}

const short = (fingerprint: string | null): string | null => fingerprint && `${fingerprint.slice(0, 23)}…`;

/** Only a card's main fields are shown. A change to any other field shows in its digest. */
function metadataTerms(all: JsonObject): Record<string, unknown> {
  const card = cardIn(all);
  if (!card) return { metadata: all };
  const { [CARD_FIELD]: given, ...metadata } = all;
  return {
    metadata,
    'card name': card.name,
    'card description': card.description,
    'card addresses': card.supportedInterfaces.map(({ url }) => url),
    'card skills': card.skills.map(({ id }) => id),
    'card digest': short(digest(canonicalJson(given))),
  };
}

/** `isNew` leaves out the details of a new agent, which its page shows. */
export function termsOf({ kind, value }: LoggedWrite, isNew = false): Record<string, unknown> {
  switch (kind) {
    case 'agent': {
      const { owner, capabilities, tools, models, tags, visibility, metadata, suspension } = value;
      if (isNew) return { owner: owner.id, capabilities };
      return {
        ...{ owner: owner.id, capabilities, tools, models, tags, visibility, ...metadataTerms(metadata) },
        key: short(fingerprintOf(value.public_key)),
        'next key': short(value.next_key_fingerprint),
        until: suspension?.until,
        'ends in': suspension?.on_expiry === 'revoke' ? 'revocation' : null,
      };
    }
    case 'approval':
      return { 'asks for': value.capabilities?.add, visibility: value.visibility };
    case 'grant':
      return {
        capabilities: value.capabilities,
        'acting for': value.acting_for,
        holding: value.holding,
        when: value.when,
        limit: value.limit && describeLimit(value.limit),
        approvers: value.approvers,
        until: value.until,
      };
    case 'app':
      return { 'client ID': value.client_id, redirects: value.redirect_uris };
    case 'consent':
      return { capabilities: value.capabilities, at: value.service?.name ?? value.at, until: value.until };
    case 'local_suspension':
      return { until: value.ended_at === null ? value.until : null };
    case 'token':
      return { role: value.role, expires: value.expires_at };
    case 'owner':
      return {
        ceiling: value.capabilities,
        key: value.public_key && short(fingerprintOf(value.public_key)),
        status: isNew ? null : value.disabled ? 'disabled' : 'active',
      };
    case 'peer':
      return {
        ...{ address: value.url, 'we share': value.share, 'we accept': value.accept },
        'its claims': value.trust_claims === false ? 'grants only' : 'open doors',
        'its calls here': value.share_calls ? 'shown to it' : null,
        'groups shown to it': value.share_groups,
        published: value.publish ? 'yes' : null,
        introduces: value.introduces,
        witnesses: value.witnesses ?? null,
        'witnesses required': value.require_witnesses ? 'yes' : null,
      };
    case 'issuer': {
      const {
        url,
        audience,
        audience_claim,
        client_id,
        client_secret_file,
        scope,
        jwks_url,
        jwks,
        rules,
        people,
      } = unpackIssuer(value);
      return {
        ...{ url, audience, 'client ID': client_id, scope, 'keys from': jwks_url },
        ...{ 'audience claim': audience_claim, 'client secret in': client_secret_file },
        keys: jwks?.keys.map((key) => `${key.kid ?? key.kty} ${short(digest(canonicalJson(key)))}`),
        ...{ 'name claim': people?.name, 'groups claim': people?.groups },
        'people must have': claimLines(people?.claims),
        recheck: people && recheckText(people.recheck),
        // Numbered, since the first rule that matches wins.
        rules: rules.map((rule, at) => `${at + 1}. ${ruleText(rule)}`),
      };
    }
    default:
      return {};
  }
}
