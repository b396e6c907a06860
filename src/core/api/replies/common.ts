import { z } from 'zod';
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

export const confirmation = {
  partners: z.array(PartnerConfirmation).optional().describe('With confirm=true.'),
  gateways: PartnerConfirmation.shape.state
    .optional()
    .describe("With confirm=true, if this node's own gateways held leases."),
};

export const Confirmed = z.object({
  ...confirmation,
  log_size: Count.describe('Every change in the first this many entries is confirmed.'),
});
export type Confirmed = z.infer<typeof Confirmed>;
