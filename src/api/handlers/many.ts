import type { Reply } from '../../core/api/operations.js';
import { takePage } from '../../core/api/paging.js';
import type { AgentView } from '../../core/api/replies.js';
import { hasCode } from '../../core/errors.js';
import { untilWaiting } from '../../network/event-loop.js';
import { Pacer } from '../../store/pacer.js';

type Failure = Reply<'getAgents'>['failures'][number];

interface FoundAgent {
  id: string;
  view: AgentView;
}

/** None waits for another, so those of one partner share its questions. Large agents are spread over turns. */
async function startAll(
  ids: readonly string[],
  lookUp: (id: string) => Promise<AgentView>,
  pacer: Pacer,
): Promise<PromiseSettledResult<AgentView>[]> {
  const started: Promise<PromiseSettledResult<AgentView>[]>[] = [];
  for (const id of ids) {
    await pacer.pace();
    started.push(Promise.allSettled([lookUp(id)]));
    await untilWaiting();
  }
  return (await Promise.all(started)).flat();
}

/** Gives an agent or a failure for each ID. */
export async function lookUpAll(
  ids: readonly string[],
  lookUp: (id: string) => Promise<AgentView>,
): Promise<Reply<'getAgents'>> {
  const failures: Failure[] = [];
  const found: FoundAgent[] = [];
  const pacer = new Pacer();
  const outcomes = await startAll(ids, lookUp, pacer);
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
  const { items } = await takePage(pacer.each(found), found.length);
  for (const { id } of found.slice(items.length))
    failures.push({
      agent_id: id,
      code: 'body_too_large',
      detail: 'The reply is full. Ask for this agent again.',
    });
  return { agents: items.map(({ view }) => view), failures };
}
