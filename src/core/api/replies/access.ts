import { z } from 'zod';
import { Count } from '../fields.js';
import { AgentView } from './agents.js';
import { text, texts } from './common.js';
import { DelegationVerdict, Party, Scope } from './delegations.js';

export const Caller = z.object({
  agent_id: text,
  org: text,
  owner: text,
  capabilities: texts.describe("The agent's own, or with a delegation, the actions that it allows."),
  delegation: z.object({ token_id: text, root: Party, scope: Scope }).nullable(),
});
export type Caller = z.infer<typeof Caller>;

export const CallerFacts = z.object({
  agent: AgentView,
  delegation: DelegationVerdict.nullable(),
  depends: z
    .array(z.object({ org: text, key: text, cursor: Count }))
    .describe('It holds until the gateway feed names one of these keys, and only under their leases.'),
  valid_for_ms: Count.describe('And for no longer than this. With 0, use it once.'),
  lease_ms: Count.describe('Where no feed covers it, use it only within this long of asking.'),
});
export type CallerFacts = z.infer<typeof CallerFacts>;

export const GatewayFeed = z.object({
  streams: z.record(
    text,
    z.object({
      cursor: Count,
      changed: texts.nullable().describe('Null: forget everything.'),
      lease_ms: Count,
    }),
  ),
});
export type GatewayFeed = z.infer<typeof GatewayFeed>;
