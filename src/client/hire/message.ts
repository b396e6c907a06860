/** The message that goes to a hired agent, and the digest that stands for it in the log. */
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { validate } from '../../core/api/fields.js';
import { digest } from '../../core/encoding/bytes.js';
import { canonicalJson } from '../../core/encoding/json.js';
import type { Sdk } from './sdk.js';
import type { HireOptions, Part } from './types.js';

/** The member of a message's `metadata` that ties it to its task. */
export const METADATA_KEY = 'agent-registry';

const Given = z.object({
  message: z
    .array(
      z
        .strictObject({
          text: z.string().min(1, 'Say something'),
          data: z.json(),
          url: z.string(),
          raw: z.base64(),
          filename: z.string(),
          mediaType: z.string(),
          metadata: z.record(z.string(), z.json()),
        })
        .partial()
        .refine(
          ({ text, data, url, raw }) => [text, data, url, raw].filter((one) => one != null).length === 1,
          'Give one of "text", "data", "url" and "raw"',
        ),
    )
    .min(1),
});

/** As the SDK will write them, so that the agent can work the digest out from what it receives. */
export function partsOf(given: string | Part[], sdk: Sdk): Part[] {
  const { message } = validate(Given, { message: typeof given === 'string' ? [{ text: given }] : given });
  return message.map((part) => sdk.Part.toJSON(sdk.Part.fromJSON(part)) as Part);
}

const Extras = z.object({
  // They are joined by commas in a header.
  extensions: z.array(z.string().regex(/^[!-+\--~]+$/, "Give an extension's URI")).optional(),
  metadata: z.record(z.string(), z.json()).optional(),
  pauseOn: z.array(z.enum(['input-required', 'auth-required'])).optional(),
});

export function checkExtras({ extensions, metadata, pauseOn }: HireOptions): void {
  validate(Extras, { extensions, metadata, pauseOn });
}

/** Without a salt, a reader of the log could try short messages until one matched. */
export function newSalt(): string {
  return randomBytes(32).toString('hex');
}

export function digestOf(parts: Part[], salt: string): string {
  return digest(canonicalJson({ parts, salt }));
}
