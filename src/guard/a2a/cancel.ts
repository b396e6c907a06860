/** Stops a task at the upstream, where work goes on after the connection that began it has closed. */

import type { IdentityHeaders } from '../../core/access/identity-headers.js';
import { objectsIn } from '../../core/card/members.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import type { UpstreamRequest } from '../protocol.js';
import { type Call, restBaseOf, withQuery } from './call.js';
import { isLegacy } from './card.js';
import { resultIn } from './reply.js';
import type { AskUpstream } from './service.js';

const RUNNING_STATES = ['TASK_STATE_WORKING', 'TASK_STATE_SUBMITTED'];

/** Tasks' IDs, by their first message's. */
type TasksByMessage = Map<unknown, string[]>;

/** The searches that are about to begin. Calls that are cut together share one. */
const dueSearches = new WeakMap<AskUpstream, Map<string, Promise<TasksByMessage>>>();

export function cancelRequest(call: Call, identity: IdentityHeaders, id: string): UpstreamRequest {
  const { endpoint, version } = call;
  if (endpoint.binding === 'JSONRPC')
    return jsonRpc(call, identity, isLegacy(version) ? 'tasks/cancel' : 'CancelTask', { id });
  const path = `${restBaseOf(endpoint, version)}/tasks/${encodeURIComponent(id)}:cancel`;
  return {
    method: 'POST',
    path: withQuery(path, endpoint),
    headers: headersOf(call, identity),
    body: '{}',
    stopsWork: true,
  };
}

/** The running tasks that began with this message. */
export async function findTasks(
  upstream: AskUpstream,
  call: Call,
  identity: IdentityHeaders,
  messageId: string,
): Promise<string[]> {
  const due = dueSearches.get(upstream) ?? new Map<string, Promise<TasksByMessage>>();
  dueSearches.set(upstream, due);
  const key = JSON.stringify(listRequest(call, identity, ''));
  const search =
    due.get(key) ??
    new Promise(setImmediate).then(() => {
      due.delete(key);
      return runningTasks(upstream, call, identity);
    });
  due.set(key, search);
  return (await search).get(messageId) ?? [];
}

/** Reads every page before anything is cancelled, since a cancellation would shift the pages. */
async function runningTasks(
  upstream: AskUpstream,
  call: Call,
  identity: IdentityHeaders,
): Promise<TasksByMessage> {
  const found: TasksByMessage = new Map();
  const readAll = async (status: string): Promise<void> => {
    let pageToken: string | undefined;
    for (let page = 0; page < LIMITS.a2aSearchedPages; page++) {
      const { text } = await upstream(listRequest(call, identity, status, pageToken));
      const { tasks, nextPageToken } = resultIn(text, call.endpoint.binding) ?? {};
      for (const { id, history } of objectsIn(tasks)) {
        const messageId = objectsIn(history)[0]?.messageId;
        if (typeof id === 'string') found.set(messageId, [...(found.get(messageId) ?? []), id]);
      }
      if (typeof nextPageToken !== 'string' || nextPageToken === '' || nextPageToken === pageToken) return;
      pageToken = nextPageToken;
    }
  };
  // What was found before a page failed is still worth cancelling.
  await Promise.allSettled(RUNNING_STATES.map(readAll));
  return found;
}

function listRequest(
  call: Call,
  identity: IdentityHeaders,
  status: string,
  pageToken?: string,
): UpstreamRequest {
  const params = { status, pageSize: LIMITS.a2aSearchedTasks, ...(pageToken && { pageToken }) };
  if (call.endpoint.binding === 'JSONRPC') return jsonRpc(call, identity, 'ListTasks', params);
  const query = new URLSearchParams({ ...params, pageSize: String(params.pageSize) });
  const path = withQuery(`${restBaseOf(call.endpoint, call.version)}/tasks?${query}`, call.endpoint);
  return { method: 'GET', path, headers: headersOf(call, identity), stopsWork: true };
}

function jsonRpc(call: Call, identity: IdentityHeaders, method: string, params: JsonObject): UpstreamRequest {
  const { tenant } = call.endpoint;
  const path = withQuery(call.endpoint.path, call.endpoint);
  const body = { jsonrpc: '2.0', id: 'guard', method, params: { ...params, ...(tenant && { tenant }) } };
  return {
    method: 'POST',
    path,
    headers: headersOf(call, identity),
    body: JSON.stringify(body),
    stopsWork: true,
  };
}

/** In the caller's name, for an upstream that keeps each caller's tasks apart. */
function headersOf({ version }: Call, identity: IdentityHeaders): Record<string, string> {
  return {
    'content-type': 'application/json',
    ...identity,
    ...(version && { 'a2a-version': version }),
  };
}
