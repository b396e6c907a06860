/** What one node tells another of its grants to one of that node's agents. */
import { z } from 'zod';
import { AgentId, Capability, Count, NodeUrl, ServiceName, Text, Time } from '../api/fields.js';
import { LIMITS } from '../limits.js';
import { formatTime } from '../time/format.js';

const Short = z.string().max(LIMITS.nameLength);

export const GrantedQuestion = z.object({ agent_id: AgentId });

export const GrantedAnswer = z.object({
  agent_id: AgentId,
  grants: z
    .array(
      z.object({
        grant_id: Short,
        capabilities: z.array(Capability).max(LIMITS.listItems),
        acting_for: Text.nullable(),
        holding: Capability.nullable(),
        conditional: z.boolean(),
        limit: z
          .object({ calls: Count, per: z.string().regex(/^\d{1,8}[smhd]$/), each: z.boolean() })
          .optional(),
        needs_approval: z.literal(true).optional(),
        until: Time.transform(formatTime).nullable(),
        services: z.array(ServiceName).max(LIMITS.services),
      }),
    )
    .max(LIMITS.grantsPerAnswer),
  services: z
    .array(z.object({ name: ServiceName, url: NodeUrl, protocol: Short, alive: z.boolean() }))
    .max(LIMITS.services),
  more: z.boolean(),
});
