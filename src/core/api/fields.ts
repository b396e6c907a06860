/** The fields that requests share, as zod schemas: each validates, normalises and documents itself. */

import { z } from 'zod';
import { parseFingerprint, parsePublicKey, parseUncheckedKey } from '../crypto/public-key.js';
import { utf8 } from '../encoding/bytes.js';
import { type ErrorCode, quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { parseCapability } from '../names/capabilities.js';
import { parseAgentId, parseNodeUrl, parseOrg } from '../names/names.js';
import { parseSecretName, SECRET_NAME } from '../names/secret-name.js';
import { parseTime } from '../time/format.js';
import { BOUNDS, bounded } from './bounds.js';
import { explain } from './wording.js';

/** Validates `value`. The error names the first field that is wrong, in its message and in `field`. */
export function validate<S extends z.ZodType>(
  schema: S,
  value: unknown,
  options?: z.core.ParseContext<z.core.$ZodIssue>,
): z.output<S> {
  const result = schema.safeParse(value, { ...options, error: explain });
  if (result.success) return result.data;
  const issue = result.error.issues[0] as z.core.$ZodIssue;
  const code: ErrorCode = (issue.code === 'custom' && issue.params?.code) || 'invalid_request';
  const field = issue.path.join('.');
  const detail = `${field ? `${quote(field)}: ` : ''}${issue.message.replace(/\.?$/, '.')}`;
  throw new RegistryError(code, detail, field ? { field } : {});
}

/** A schema whose values pass through one of `core`'s parsers. */
export function parsedBy<S extends z.ZodType, T>(
  base: S,
  parse: (value: z.output<S>) => T,
): z.ZodType<T, z.input<S>> {
  return base.transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      context.addIssue({ code: 'custom', message: error.message, params: { code: error.code } });
      return z.NEVER;
    }
  }) as z.ZodType<T, z.input<S>>;
}

export function setOf(item: z.ZodType<string, string>): z.ZodType<string[], string[]> {
  return z
    .array(item)
    .max(LIMITS.listItems)
    .transform((items) => [...new Set(items)]);
}

/** `list`, with at least one item. */
export function nonEmpty(list: z.ZodType<string[], string[]>, error: string): z.ZodType<string[], string[]> {
  return bounded(list, { minItems: 1 }).refine((items) => items.length > 0, error);
}

export const Count = z.int().min(0);
export const Text = z.string().max(LIMITS.textLength);
export const Label = bounded(z.string(), BOUNDS.label)
  .min(1)
  .max(LIMITS.nameLength)
  .refine(
    (text) => text === text.trim() && !/\p{Cc}/u.test(text),
    'Remove the outer spaces and control characters',
  );
export const Handle = z
  .string()
  .regex(/^[a-z0-9][a-z0-9._-]{0,63}$/, 'Use up to 64 of a-z, 0-9, ".", "_" and "-"');

export const AgentId = parsedBy(z.string(), parseAgentId);
/** `bot` or `bot@globex.example`. A handler parses it, since that takes the node's own organisation. */
export const AgentName = bounded(z.string(), BOUNDS.agentName);
export const Org = parsedBy(bounded(z.string(), BOUNDS.org), parseOrg);
export const ServiceName = z
  .string()
  .regex(/^[A-Za-z0-9][\w.:-]{0,127}$/, 'A name is letters, digits and "._:-", such as files');
export const SecretName = parsedBy(bounded(z.string(), { pattern: SECRET_NAME.source }), parseSecretName);
export const NodeUrl = parsedBy(bounded(Text, BOUNDS.nodeUrl), parseNodeUrl);
export const Capability = parsedBy(bounded(z.string(), BOUNDS.capability), parseCapability);
export const Capabilities = setOf(Capability).describe(
  'Such as deploy:staging. A trailing * is a prefix pattern.',
);
export const Fingerprint = parsedBy(bounded(z.string(), BOUNDS.fingerprint), parseFingerprint).describe(
  'sha256:<hex> of the raw key.',
);
const keyBy = (parse: (input: unknown) => string): z.ZodType<string, string | Record<string, unknown>> =>
  parsedBy(z.union([bounded(Text, BOUNDS.keyText), z.record(z.string(), z.unknown())]), parse).describe(
    'An Ed25519 public key as hex, base64, PEM, JWK or an OpenSSH line.',
  );
export const Key = keyBy(parsePublicKey);
/** For a key that must sign the request that brings it. */
export const UncheckedKey = keyBy(parseUncheckedKey);
export const Time = parsedBy(
  z.union([bounded(z.string().max(64), BOUNDS.timeText), bounded(z.number(), BOUNDS.timeNumber)]),
  parseTime,
).describe('RFC 3339, or Unix seconds or milliseconds.');
export const Signature = z
  .string()
  .max(LIMITS.nameLength)
  .describe('ed25519:<base64> over the signing input.');

export const Status = z.enum(['active', 'rotating', 'suspended', 'revoked']);
export const Visibility = z.enum(['private', 'partners', 'public']);
export const OwnerType = z.enum(['user', 'team', 'service']);

export const Metadata = z
  .record(z.string(), z.unknown())
  .refine(
    (metadata) => utf8(JSON.stringify(metadata)).length <= LIMITS.metadataBytes,
    `Keep metadata within ${LIMITS.metadataBytes} bytes`,
  )
  .describe(`At most ${LIMITS.metadataBytes} bytes as JSON.`);
