/**
 * An A2A 1.0 Agent Card, as an agent's metadata keeps it. A verifier drops the fields that it does
 * not know before it checks a signature, so these schemas drop them too, and `signatures` with them.
 */
import { z } from 'zod';
import { Capability, validate } from '../core/api/fields.js';
import type { AgentView } from '../core/api/replies/agents.js';
import { isObject, type JsonObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { coveredBy, isPattern } from '../core/names/capabilities.js';

/** The member of an agent's metadata that holds its card. */
export const CARD_FIELD = 'agent_card';

const Filled = z.string().min(1);
const text = z.string().nullish();
const texts = z.array(z.string()).nullish();
const flag = z.boolean().nullish();
/** Protocol Buffers omit a false that is not marked `optional`. */
const trueOrAbsent = flag.transform((value) => value || undefined);

/** A verifier keeps one member of a `oneof`, so a second would be served unsigned. */
function oneOf(shape: Record<string, z.ZodType>): z.ZodType<JsonObject> {
  return z
    .object(shape)
    .partial()
    .refine((value) => Object.keys(value).length === 1, `Give one of ${Object.keys(shape).join(', ')}`);
}

const flow = {
  refreshUrl: text,
  // A scope without a description would be dropped as empty.
  scopes: z
    .record(z.string(), z.string())
    .transform((scopes) => Object.fromEntries(Object.entries(scopes).map(([name, is]) => [name, is || name])))
    .nullish(),
};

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

const SecurityScheme = oneOf({
  apiKeySecurityScheme: z.object({ description: text, location: Filled, name: Filled }),
  httpAuthSecurityScheme: z.object({ description: text, scheme: Filled, bearerFormat: text }),
  oauth2SecurityScheme: z.object({ description: text, flows: Flows, oauth2MetadataUrl: text }),
  openIdConnectSecurityScheme: z.object({ description: text, openIdConnectUrl: Filled }),
  // Its only field, so without it the scheme would be dropped as empty.
  mtlsSecurityScheme: z.object({ description: text.transform((given) => given || 'Mutual TLS') }),
});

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
  params: z.record(z.string(), z.unknown()).nullish(),
});

const AgentCard = z.object({
  name: Filled,
  description: Filled,
  version: Filled,
  supportedInterfaces: z
    .array(z.object({ url: Filled, protocolBinding: Filled, protocolVersion: Filled, tenant: text }), {
      error: 'An A2A 1.0 card lists its addresses here. Convert a 0.3 card first',
    })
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

export function parseCard(value: unknown): AgentCard {
  if (!isObject(value)) throw new RegistryError('invalid_request', 'An Agent Card is a JSON object.');
  // Through JSON, so that no member is `undefined`.
  return JSON.parse(JSON.stringify(validate(AgentCard, value)));
}

/** As `z.validate` does. A plain parse would list each of thousands of faults. */
const TO_FIRST_FAULT: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };

/** Metadata can be changed to anything, so the card is checked each time that it is read. */
export function cardIn(metadata: JsonObject): AgentCard | undefined {
  const card = metadata[CARD_FIELD];
  return isObject(card) ? AgentCard.safeParse(card, TO_FIRST_FAULT).data : undefined;
}

/** The agent's card, without the skills that it does not hold. */
export function servedCard({
  metadata,
  capabilities,
}: Pick<AgentView, 'metadata' | 'capabilities'>): AgentCard | undefined {
  const card = cardIn(metadata);
  const isHeld = coveredBy(capabilities);
  return card && { ...card, skills: card.skills.filter(({ id }) => isHeld(id)) };
}
