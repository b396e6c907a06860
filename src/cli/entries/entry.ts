/** An agent as a file describes it: flat, like a request, or in the specification's section 3 shape. */
import { z } from 'zod';
import {
  AgentId,
  Capabilities,
  Fingerprint,
  Key,
  Label,
  Metadata,
  OwnerType,
  setOf,
  Text,
  Visibility,
  validate,
} from '../../core/api/fields.js';
import type { PublicKey } from '../../core/crypto/ed25519.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { isObject } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';

/** Like `z.strictObject`, but the path names the unknown field, so that its line can be found. */
function known<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> {
  const unknownField = z
    .unknown()
    .refine(() => false, 'This is not a field of an entry. Check its spelling and its indentation');
  return z.object(shape).catchall(unknownField) as unknown as z.ZodObject<Shape>;
}

/** Takes a plain string as short for `{ [member]: string }`. */
function objectOrShorthand<S extends z.ZodType>(member: string, schema: S): z.ZodType<z.output<S>> {
  return z.preprocess((value) => (typeof value === 'string' ? { [member]: value } : value), schema);
}

/** The node sets these itself, or they are signed afresh. */
const ignored = z.unknown().optional();
const keyClaims = { public_key: Key.optional(), key_fingerprint: Fingerprint.optional() };
const active = z.literal('active', {
  error: 'An agent is always registered as active. Write "active", or remove the entry',
});

const Owner = known({ id: Label, type: OwnerType.optional(), proof: ignored }).transform(
  ({ proof: _proof, ...owner }) => owner,
);

const FileEntry = known({
  agent_id: AgentId,
  owner: objectOrShorthand('id', Owner),
  capabilities: Capabilities.default([]),
  tools: setOf(Label).default([]),
  models: setOf(Label).default([]),
  tags: setOf(Label).default([]),
  metadata: Metadata.default({}),
  visibility: Visibility.default('partners'),
  next_key_fingerprint: Fingerprint.optional(),
  reason: Text.optional(),
  initiated_by: Label.optional(),
  ...keyClaims,
  identity_ref: known({ ...keyClaims, identity_version: ignored }).optional(),
  status: objectOrShorthand(
    'current',
    known({ current: active, previous: ignored, changed_at: ignored, changed_by: ignored }),
  ).optional(),
  created_at: ignored,
  updated_at: ignored,
  signature: ignored,
});

type KeyFieldName = 'public_key' | 'key_fingerprint' | 'identity_ref';
type EntryFields = Omit<
  z.output<typeof FileEntry>,
  KeyFieldName | 'status' | 'created_at' | 'updated_at' | 'signature'
>;

export interface AgentDraft {
  /** The body of the registration, less the key and the proofs. */
  fields: EntryFields;
  /** The key that the entry says that the agent has, if it says. */
  fingerprint: string | undefined;
}

export function readEntry(value: unknown): AgentDraft {
  if (!isObject(value)) {
    throw new RegistryError('invalid_request', 'An entry is a set of fields, with an agent_id and an owner.');
  }
  const { public_key, key_fingerprint, identity_ref, ...rest } = validate(FileEntry, tidy(value));
  const {
    status: _status,
    created_at: _created,
    updated_at: _updated,
    signature: _signature,
    ...fields
  } = rest;

  const named = (key: PublicKey | undefined): string | undefined => key && fingerprintOf(key);
  const claims = [
    named(public_key),
    key_fingerprint,
    named(identity_ref?.public_key),
    identity_ref?.key_fingerprint,
  ];
  const [fingerprint, other] = new Set(claims.filter((claim) => claim !== undefined));
  if (other) {
    throw new RegistryError('invalid_key', 'The public key and the fingerprint name two different keys.', {
      field: identity_ref ? 'identity_ref' : 'key_fingerprint',
    });
  }
  return { fields, fingerprint };
}

/** Drops stray spaces, and fields that were left empty. Metadata is the user's own, and stays as it is. */
function tidy(value: unknown): unknown {
  if (typeof value === 'string') return value.trim();
  if (Array.isArray(value)) return value.map(tidy);
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value)
      .filter(([, member]) => member !== null)
      .map(([name, member]) => [name.trim(), name.trim() === 'metadata' ? member : tidy(member)]),
  );
}
