/** Where a conversation stands, as one word that a script or a model can hand back to a later call. */
import { z } from 'zod';
import { RegistryError } from '../../core/errors.js';

const Thread = z.object({
  agent_id: z.string(),
  /** The A2A task, while it is open. */
  task: z.string(),
  context: z.string(),
  /** The function calls that the agent waits to have answered. */
  calls: z.array(z.object({ id: z.string(), name: z.string() })),
});
export type Thread = z.output<typeof Thread>;

/** It is no secret and gives no right: its IDs work only for the caller that they were given to. */
export function continuationOf(thread: Thread): string {
  return Buffer.from(JSON.stringify(thread)).toString('base64url');
}

export function threadIn(continuation: string, agentId: string): Thread {
  let thread: Thread;
  try {
    thread = Thread.parse(JSON.parse(Buffer.from(continuation, 'base64url').toString()));
  } catch {
    throw new RegistryError('invalid_request', 'That is no continuation. Give the whole of an earlier one.');
  }
  if (thread.agent_id === agentId) return thread;
  throw new RegistryError(
    'invalid_request',
    `That continuation is of another agent than ${agentId}. Name the agent that gave it.`,
  );
}
