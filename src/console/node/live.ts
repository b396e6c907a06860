/** Keeps an answer current. One that fails to renew is dropped, so old state is never shown as live. */

import { useEffect, useState } from 'preact/hooks';
import type { OperationId, QueryInput, Reply } from '../../core/api/operations.js';
import type { AgentView } from '../../core/api/replies.js';
import { messageOf } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { BOUNDS } from '../limits.js';
import { usePlace } from '../router.js';
import type { Api } from './api.js';
import { onChange, useVisible } from './changes.js';
import { useOperator } from './operator.js';

/** With neither member, it is still loading. */
export interface Live<T> {
  value?: T;
  error?: string;
}

const OUT_OF_DATE = 'The last answer is out of date, so it is hidden. Waiting for the node to answer again.';

/** When the first lease on a partner's answer runs out. */
export function leaseEnd(agents: AgentView[]): number {
  return Math.min(...agents.flatMap(({ resolved }) => (resolved ? Date.parse(resolved.valid_until) : [])));
}

/** `question` holds everything that `read` depends on. A `slowdown` stretches the pauses, for a costly read. */
export function useLive<T>(
  read: (api: Api, signal: AbortSignal) => Promise<T>,
  question: unknown[],
  validUntil?: (value: T) => number,
  slowdown = 1,
): Live<T> {
  const { api, now } = useOperator();
  const visible = useVisible();
  const key = JSON.stringify(question);
  const [state, setState] = useState<Live<T> & { key?: string }>({});

  useEffect(() => {
    if (!visible) return;
    const stop = new AbortController();
    let [busy, changed, started] = [false, false, 0];
    let next: number | undefined;
    let expiry: number | undefined;

    const schedule = (afterMs: number): void => {
      clearTimeout(next);
      next = window.setTimeout(
        refresh,
        Math.max(afterMs, started + slowdown * BOUNDS.refreshGapMs - performance.now()),
      );
    };
    const refresh = async (): Promise<void> => {
      [busy, changed, started] = [true, false, performance.now()];
      const answer: Live<T> = await read(api, stop.signal).then(
        (value) => ({ value }),
        (error) => ({ error: messageOf(error) }),
      );
      if (stop.signal.aborted) return;
      busy = false;
      clearTimeout(expiry);
      const lease = answer.value !== undefined && validUntil ? validUntil(answer.value) - now() : Infinity;
      const lifeMs = Math.min(Math.max(1, slowdown) * BOUNDS.answerLifeMs, lease);
      setState(lifeMs > 0 ? { ...answer, key } : { error: OUT_OF_DATE, key });
      if (!answer.error) expiry = window.setTimeout(() => setState({ error: OUT_OF_DATE, key }), lifeMs);
      schedule(changed ? 0 : Math.min(slowdown * BOUNDS.refreshMs, lifeMs / 2));
    };

    const unsubscribe = onChange(() => {
      changed = true;
      if (!busy) schedule(0);
    });
    void refresh();
    return () => {
      stop.abort();
      unsubscribe();
      clearTimeout(next);
      clearTimeout(expiry);
      setState({});
    };
  }, [api, key, visible]);

  return state.key === key ? state : {};
}

type ListReply = { next_cursor?: string };

/** A search may end a page before it is full. This reads on, a few times at most. */
export async function readPage<Id extends OperationId>(
  api: Api,
  operation: Id,
  filter: object,
  signal: AbortSignal,
): Promise<Reply<Id>> {
  let query = { limit: BOUNDS.rows, ...filter } as { limit: number; cursor?: string };
  let rows: unknown[] = [];
  for (let pages = 1; ; pages++) {
    const page = (await api(operation, { query: query as QueryInput<Id>, signal })) as ListReply;
    const [member, found] = Object.entries(page).find(([, value]) => Array.isArray(value)) as [string, never];
    rows = rows.concat(found);
    const limit = query.limit - (found as unknown[]).length;
    if (limit === 0 || !page.next_cursor || pages === BOUNDS.listPages)
      return { ...page, [member]: rows } as Reply<Id>;
    query = { ...query, limit, cursor: page.next_cursor };
  }
}

/** The page of a list that the address names. */
export function usePage<Id extends OperationId>(
  operation: Id,
  filter: Record<string, unknown> = {},
): Live<Reply<Id>> {
  const query = { ...filter, cursor: usePlace().query.cursor };
  return useLive((api, signal) => readPage(api, operation, query, signal), [query]);
}

/** The query for the newest rows that have the words which the address holds. */
export function useNewest(): { order: 'newest'; q: string | undefined } {
  return { order: 'newest', q: usePlace().query.q?.trim().slice(0, LIMITS.nameLength) || undefined };
}
