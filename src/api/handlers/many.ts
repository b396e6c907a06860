import type { CallerQuery } from '../../core/access/credential.js';
import { forDecisions } from '../../core/access/decision.js';
import type { Reply } from '../../core/api/operations.js';
import { takePage } from '../../core/api/paging.js';
import type { AgentView, CallerFacts, ManyCallerFacts } from '../../core/api/replies.js';
import { hasCode, LOOKUP_FAILURES } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { untilWaiting } from '../../network/event-loop.js';
import { Pacer } from '../../store/pacer.js';

type Failure = Reply<'getAgents'>['failures'][number];

/** These fail one ID. Any other error, such as a malformed ID, fails the request. */
const NOT_KNOWN = ['agent_not_found', 'peer_not_trusted', 'peer_unavailable', 'peer_answer_invalid'] as const;

interface FoundAgent {
  id: string;
  view: AgentView;
}

/** None waits for another, so those of one partner share its questions. Large agents are spread over turns. */
async function startAll<Id, Result>(
  ids: readonly Id[],
  lookUp: (id: Id) => Promise<Result>,
  pacer: Pacer,
): Promise<PromiseSettledResult<Result>[]> {
  const started: Promise<PromiseSettledResult<Result>[]>[] = [];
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
    else if (hasCode(outcome.reason, ...LOOKUP_FAILURES))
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

/** Gives facts or a failure for each caller, until the reply is full. A right that several have is written once. */
export async function factsOfMany(
  queries: readonly CallerQuery[],
  factsOf: (query: CallerQuery) => Promise<CallerFacts>,
): Promise<ManyCallerFacts> {
  const reply: ManyCallerFacts = { answers: [], rights: [] };
  const indexes = new Map<string, number>();
  let bytes = 0;
  const pacer = new Pacer();
  for await (const outcome of pacer.each(await startAll(queries, factsOf, pacer))) {
    if (bytes > LIMITS.factsBatchBytes) break;
    if (outcome.status === 'rejected') {
      if (!hasCode(outcome.reason, ...NOT_KNOWN)) throw outcome.reason;
      reply.answers.push({ code: outcome.reason.code, detail: outcome.reason.message });
      continue;
    }
    const { rights = [], agent, ...rest } = outcome.value;
    const own = rights.map((right) => {
      const key = `${right.grant_id ?? right.source} ${right.capability}`;
      if (!indexes.has(key)) {
        indexes.set(key, reply.rights.push(right) - 1);
        bytes += key.length + (right.when?.length ?? 0) + (right.approvers?.join().length ?? 0);
      }
      return indexes.get(key) as number;
    });
    const facts = { ...rest, agent: forDecisions(agent) };
    bytes += 5 * own.length + JSON.stringify(facts).length;
    reply.answers.push({ facts, rights: own });
  }
  return reply;
}
