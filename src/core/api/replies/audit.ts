import { z } from 'zod';
import { Entry } from '../../log/entry.js';
import { Count, Status } from '../fields.js';
import { next_cursor, text, texts, time } from './common.js';

export const EntryPage = z.object({
  entries: z.array(Entry).describe('A short or empty page need not be the last.'),
  next_cursor,
});

export const Proof = z.object({ proof: texts.describe('RFC 9162 hashes, in base64.') });

export const Event = z.object({
  seq: Count,
  org: text,
  type: text.describe("The log entry's registry_action."),
  alert: z.boolean(),
  timestamp: time,
  agent_id: text.nullable(),
  subject: text.describe('The ID of the record that changed: an agent, owner, token, webhook or peer.'),
  approval_id: text.nullable(),
  previous_status: Status.nullable(),
  new_status: Status.nullable(),
  initiated_by: text,
  authenticated_as: text,
  authority: Entry.shape.authority,
  reason: text.nullable(),
});
export type Event = z.infer<typeof Event>;
