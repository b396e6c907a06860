/** Whether grants were used. Guards count calls by agent and capability, so it is worked out from those counts. */
import { useEffect, useState } from 'preact/hooks';
import type { Activity, Grant } from '../../core/api/replies.js';
import { LIMITS } from '../../core/limits.js';
import { coveredBy } from '../../core/names/capabilities.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';
import { useVisible } from '../node/changes.js';
import { useOperator } from '../node/operator.js';
import { partnerOf, takesIn } from './reading.js';

type CountedCalls = Activity['activity'];

/** `idle`: not for as long as the node keeps counts. */
export type GrantUsage = { state: 'used'; at: string } | { state: 'never' | 'idle' | 'unknown' };

interface Calls {
  rows: CountedCalls;
  isComplete: boolean;
}

function usageOf(grant: Grant, { rows, isComplete }: Calls, now: number): GrantUsage {
  const created = Date.parse(grant.created_at);
  const passed = rows.filter(
    ({ verdict, last_at }) => verdict !== 'refused' && Date.parse(last_at) >= created,
  );
  const isGranted = coveredBy(grant.capabilities);
  const times = passed.flatMap(({ capability, last_at }) =>
    capability && isGranted(capability) ? last_at : [],
  );
  const at = times.sort().at(-1);
  if (at) return { state: 'used', at };
  // Any grant lets a partner's agent through a door that names no capability.
  const mayHaveCounted = partnerOf(grant.to) && passed.some(({ capability }) => capability === '');
  if (!isComplete || mayHaveCounted) return { state: 'unknown' };
  return { state: now - created > LIMITS.activityLifeMs ? 'idle' : 'never' };
}

/** Reads the calls of the agents that a target takes in: each agent once, and a bounded number in all. */
function callReader(api: Api, signal: AbortSignal): (to: string) => Promise<Calls> {
  const read = new Map<string, CountedCalls | undefined>();
  const activityOf = async (id: string): Promise<CountedCalls | undefined> => {
    if (!read.has(id) && read.size < BOUNDS.usageAgents)
      read.set(id, (await api('getActivity', { id, signal }).catch(() => undefined))?.activity);
    return read.get(id);
  };
  const listed = new Map<string | undefined, { ids: string[]; isComplete: boolean }>();
  const agentsOf = async (to: string): Promise<{ ids: string[]; isComplete: boolean }> => {
    if (!to.includes('*')) return { ids: [to], isComplete: true };
    const org = partnerOf(to);
    const all =
      listed.get(org) ??
      (await api('listAgents', { query: { org, limit: LIMITS.pageMax }, signal }).then(
        (page) => ({ ids: page.agents.map(({ agent_id }) => agent_id), isComplete: !page.next_cursor }),
        () => ({ ids: [], isComplete: false }),
      ));
    listed.set(org, all);
    return { ...all, ids: all.ids.filter((id) => takesIn(to, id)) };
  };
  return async (to) => {
    const { ids, isComplete } = await agentsOf(to);
    const found: (CountedCalls | undefined)[] = [];
    for (const id of ids) found.push(await activityOf(id));
    return { rows: found.flatMap((rows) => rows ?? []), isComplete: isComplete && found.every(Boolean) };
  };
}

/** By grant ID, for the active ones. It takes a request for each agent, so it is renewed less often than a page. */
export function useUsage(grants: readonly Grant[]): ReadonlyMap<string, GrantUsage> {
  const { api, now } = useOperator();
  const visible = useVisible();
  const [usage, setUsage] = useState(new Map<string, GrantUsage>());
  const active = grants.filter(({ status }) => status === 'active');
  useEffect(() => {
    if (!visible) return;
    const stop = new AbortController();
    let timer: number | undefined;
    const refresh = async (): Promise<void> => {
      const callsOf = callReader(api, stop.signal);
      const found = new Map<string, GrantUsage>();
      for (const grant of active) found.set(grant.grant_id, usageOf(grant, await callsOf(grant.to), now()));
      if (stop.signal.aborted) return;
      setUsage(found);
      timer = window.setTimeout(refresh, BOUNDS.usageMs);
    };
    void refresh();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [api, visible, active.map(({ grant_id }) => grant_id).join()]);
  return usage;
}
