import type { Reply } from '../../core/api/operations.js';
import { takePage } from '../../core/api/paging.js';
import type { AgentView } from '../../core/api/replies.js';
import { hasCode } from '../../core/errors.js';

type Failure = Reply<'getAgents'>['failures'][number];

/** Gives an agent or a failure for each ID. The lookups start together, so those of one partner share its questions. */
export async function lookUpAll(
  ids: readonly string[],
  lookUp: (id: string) => Promise<AgentView>,
): Promise<Reply<'getAgents'>> {
  const failures: Failure[] = [];
  const found: { id: string; view: AgentView }[] = [];
  const outcomes = await Promise.allSettled(ids.map(lookUp));
  for (const [at, outcome] of outcomes.entries()) {
    const id = ids[at] as string;
    if (outcome.status === 'fulfilled') found.push({ id, view: outcome.value });
    else if (
      hasCode(
        outcome.reason,
        'agent_not_found',
        'peer_not_trusted',
        'peer_unavailable',
        'peer_answer_invalid',
      )
    )
      failures.push({ agent_id: id, code: outcome.reason.code, detail: outcome.reason.message });
    else throw outcome.reason;
  }
  const { items } = await takePage(found, found.length);
  for (const { id } of found.slice(items.length))
    failures.push({
      agent_id: id,
      code: 'body_too_large',
      detail: 'The reply is full. Ask for this agent again.',
    });
  return { agents: items.map(({ view }) => view), failures };
}
