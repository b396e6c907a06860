/** What the node remembers for `apply`, so that every runner and every replica sees the same. */
import { z } from 'zod';
import { Fingerprint, Handle, Label, NodeUrl, Org, SecretName } from '../api/fields.js';
import { next_cursor, text, time } from '../api/replies/common.js';
import { LIMITS } from '../limits.js';

/** Agents are not among them, since `apply` neither makes nor removes one. */
export const MemberKind = z.enum(['owner', 'issuer', 'app', 'peer', 'grant', 'webhook']);
export type MemberKind = z.infer<typeof MemberKind>;

export const SetMember = z.strictObject({
  kind: MemberKind,
  key: Label,
  set: Handle.nullable().describe('The set whose files list it.'),
  made: z.boolean().describe('That set made or adopted it, and so may prune it.'),
  stopped: Label.nullable().describe(
    'Identifies the removal or the pause that apply itself made, and may undo.',
  ),
});
export type SetMember = z.infer<typeof SetMember>;

export const SetMemberPage = z.object({ members: z.array(z.object(SetMember.shape)), next_cursor });

export const ApplyTurn = z.strictObject({
  run: Handle.describe('A random name for one run of apply.'),
  step: z
    .enum(['begin', 'continue', 'end'])
    .describe('begin is refused while another run has the turn, and the others once one has had it since.'),
  members: z.array(SetMember).max(LIMITS.listItems).optional().describe('To save, if the run has the turn.'),
});

export const TurnTaken = z.object({ until: time.describe('When another run may begin.'), by: text });

export const SetupCheck = z.strictObject({
  client_secret_file: SecretName.optional(),
  headers_file: SecretName.optional(),
  peer: z.strictObject({ org: Org, url: NodeUrl, fingerprint: Fingerprint }).optional(),
});
export type SetupCheck = z.infer<typeof SetupCheck>;

export function memberId({ kind, key }: { kind: string; key: string }): string {
  return `${kind} ${key}`;
}
