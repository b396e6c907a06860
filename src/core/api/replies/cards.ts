import { z } from 'zod';
import { object, text, texts } from './common.js';

const securityRequirements = z
  .array(z.object({ schemes: z.record(text, z.object({ list: texts.optional() })).optional() }))
  .optional();

export const SignedCard = z
  .object({
    name: text,
    description: text,
    version: text,
    supportedInterfaces: z.array(
      z.object({ url: text, protocolBinding: text, protocolVersion: text, tenant: text.optional() }),
    ),
    provider: z.object({ url: text, organization: text }).partial().optional(),
    documentationUrl: text.optional(),
    iconUrl: text.optional(),
    capabilities: z.object({
      streaming: z.boolean().optional(),
      pushNotifications: z.boolean().optional(),
      extendedAgentCard: z.boolean().optional(),
      extensions: z.array(
        z.object({
          uri: text,
          description: text.optional(),
          required: z.boolean().optional(),
          params: object.optional(),
        }),
      ),
    }),
    securitySchemes: z.record(text, object).optional(),
    securityRequirements,
    defaultInputModes: texts,
    defaultOutputModes: texts,
    skills: z.array(
      z.object({
        id: text,
        name: text,
        description: text,
        tags: texts,
        examples: texts.optional(),
        inputModes: texts.optional(),
        outputModes: texts.optional(),
        securityRequirements,
      }),
    ),
    signatures: z.array(z.object({ protected: text, signature: text })),
  })
  .describe('An A2A 1.0 Agent Card, signed by this node.');
export type SignedCard = z.infer<typeof SignedCard>;
