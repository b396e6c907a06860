import { z } from 'zod';
import { SignedIdentity } from '../../federation/identity.js';
import { LIMITS } from '../../limits.js';
import { Entry } from '../../log/entry.js';
import { Count } from '../fields.js';

export const text = z.string();

export const texts = z.array(text);

export const time = z.iso.datetime();

export const object = z.record(text, z.unknown());

export const next_cursor = text.optional().describe('Present when more remain.');

export const Problem = z.looseObject({ type: text, title: text, status: z.int(), code: text, detail: text });

export const SearchFailure = z.object({ org: text, code: text, detail: text });
export type SearchFailure = z.infer<typeof SearchFailure>;

export const PartnerConfirmation = z.object({ org: text, state: z.enum(['acknowledged', 'lease_expired']) });
export type PartnerConfirmation = z.infer<typeof PartnerConfirmation>;

export const Receipt = z.object({
  type: z.literal('receipt'),
  version: z.literal(1),
  org: text,
  identity: SignedIdentity,
  entry: Entry,
  checkpoint: text,
  proofs: z
    .record(text, texts)
    .describe("The entry's inclusion proof, by the size of each tree that is named."),
  earlier: z
    .array(z.object({ entry: Entry, proof: texts.describe('Its inclusion in the log up to `entry`.') }))
    .max(LIMITS.receiptChanges)
    .optional()
    .describe('The other changes that a joint receipt covers.'),
  confirmed_at: time,
  partners: z
    .array(
      PartnerConfirmation.extend({
        signed: z
          .object({ identity: SignedIdentity, acknowledgements: texts.min(1).max(LIMITS.followersPerPeer) })
          .nullable()
          .describe("Null where `state` is only this node's word."),
      }),
    )
    .max(2 * LIMITS.peers),
  gateways: PartnerConfirmation.shape.state.nullable(),
  signature: text.describe("This node's, over all the rest."),
});
export type Receipt = z.infer<typeof Receipt>;

const outcomes = {
  partners: z.array(PartnerConfirmation).optional().describe('With confirm=true.'),
  gateways: PartnerConfirmation.shape.state
    .optional()
    .describe("With confirm=true, if this node's own gateways held leases."),
} as const;

export const confirmation = {
  ...outcomes,
  receipt: Receipt.optional().describe('With confirm=true.'),
} as const;

export const Confirmed = z.object({
  ...outcomes,
  log_size: Count.describe('Every change in the first this many entries is confirmed.'),
});
export type Confirmed = z.infer<typeof Confirmed>;
