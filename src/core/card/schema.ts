/**
 * An A2A 1.0 Agent Card, as an agent's metadata keeps it. A verifier drops the fields that it does
 * not know before it checks a signature, so these schemas drop them too, and `signatures` with them.
 */
import { z } from 'zod';
import { Capability } from '../api/fields.js';
import type { JsonObject } from '../encoding/json.js';
import { LIMITS } from '../limits.js';
import { isPattern } from '../names/capabilities.js';

export const OUR_EXTENSIONS = 'urn:agent-registry:';

/** Only a registry speaks under its own extensions. */
export function isForeignExtension({ uri }: { uri: string }): boolean {
  return !uri.toLowerCase().includes(OUR_EXTENSIONS);
}

const Filled = z.string().min(1);
const text = z.string().nullish();
const texts = z.array(z.string()).nullish();
const flag = z.boolean().nullish();
/** Protocol Buffers omit a false that is not marked `optional`. */
const trueOrAbsent = flag.transform((value) => value || undefined);

/** A verifier keeps one member of a `oneof`, so a second would be served unsigned. */
function oneOf(shape: Record<string, z.ZodType>, or = ''): z.ZodType<JsonObject> {
  return z
    .object(shape)
    .partial()
    .refine((value) => Object.keys(value).length === 1, `Give one of ${Object.keys(shape).join(', ')}${or}`);
}

const flow = {
  refreshUrl: text,
  // A scope without a description would be dropped as empty.
  scopes: z
    .record(z.string(), z.string())
    .transform((scopes) => Object.fromEntries(Object.entries(scopes).map(([name, is]) => [name, is || name])))
    .nullish(),
} as const;

const Flows = oneOf({
  authorizationCode: z.object({
    ...flow,
    authorizationUrl: Filled,
    tokenUrl: Filled,
    pkceRequired: trueOrAbsent,
  }),
  clientCredentials: z.object({ ...flow, tokenUrl: Filled }),
  implicit: z.object({ ...flow, authorizationUrl: Filled }),
  password: z.object({ ...flow, tokenUrl: Filled }),
  deviceCode: z.object({ ...flow, deviceAuthorizationUrl: Filled, tokenUrl: Filled }),
});

const SecurityScheme = oneOf(
  {
    apiKeySecurityScheme: z.object({ description: text, location: Filled, name: Filled }),
    httpAuthSecurityScheme: z.object({ description: text, scheme: Filled, bearerFormat: text }),
    oauth2SecurityScheme: z.object({ description: text, flows: Flows, oauth2MetadataUrl: text }),
    openIdConnectSecurityScheme: z.object({ description: text, openIdConnectUrl: Filled }),
    // Its only field, so without it the scheme would be dropped as empty.
    mtlsSecurityScheme: z.object({ description: text.transform((given) => given || 'Mutual TLS') }),
  },
  ', or a "type" of apiKey, http, oauth2, openIdConnect or mutualTLS',
);

const securityRequirements = z
  .array(z.object({ schemes: z.record(z.string(), z.object({ list: texts })).nullish() }))
  .nullish();

const Skill = z.object({
  // A card is often someone else's text, and must not ask for a whole family of capabilities.
  id: Capability.refine((id) => !isPattern(id), 'A skill is one capability, so its ID cannot end in "*"'),
  name: Filled,
  description: text,
  tags: texts,
  examples: texts,
  inputModes: texts,
  outputModes: texts,
  securityRequirements,
});

const Extension = z.object({
  uri: Filled,
  description: text,
  required: trueOrAbsent,
  // A card travels deep inside a partner's answer, which is refused whole if it nests too far.
  params: z
    .record(z.string(), z.unknown())
    .refine(
      (params) => nestsWithin(params, LIMITS.cardParamsDepth),
      `Nest at most ${LIMITS.cardParamsDepth} levels`,
    )
    .nullish(),
});

function nestsWithin(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return levels > 0 && Object.values(value).every((member) => nestsWithin(member, levels - 1));
}

export const AgentCard = z.object({
  name: Filled,
  description: Filled,
  version: Filled,
  supportedInterfaces: z
    .array(
      z.object({
        url: Filled,
        protocolBinding: Filled,
        protocolVersion: Filled.max(LIMITS.nameLength),
        tenant: text,
      }),
      {
        error: 'The card has no address. List one here, or give "url" as in A2A 0.3',
      },
    )
    .min(1),
  provider: z.object({ url: text, organization: text }).nullish(),
  documentationUrl: text,
  iconUrl: text,
  capabilities: z
    .object({
      streaming: flag,
      pushNotifications: flag,
      extendedAgentCard: flag,
      extensions: z.array(Extension).nullish(),
    })
    .nullish(),
  securitySchemes: z.record(z.string(), SecurityScheme).nullish(),
  securityRequirements,
  defaultInputModes: texts,
  defaultOutputModes: texts,
  skills: z.array(Skill).default([]),
});
export type AgentCard = z.output<typeof AgentCard>;
