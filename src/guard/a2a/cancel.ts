/** Stops a task at the upstream, where work goes on after the connection that began it has closed. */

import { objectsIn } from '../../core/card/members.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import type { UpstreamRequest } from '../protocol.js';
import { type Call, restBaseOf, withQuery } from './call.js';
import { isLegacy } from './card.js';
import { resultIn } from './reply.js';
import type { AskUpstream } from './service.js';

const RUNNING_STATES = ['TASK_STATE_WORKING', 'TASK_STATE_SUBMITTED'];

export function cancelRequest(call: Call, callerId: string, id: string): UpstreamRequest {
  const { endpoint, version } = call;
  if (endpoint.binding === 'JSONRPC')
    return jsonRpc(call, callerId, isLegacy(version) ? 'tasks/cancel' : 'CancelTask', { id });
  const path = `${restBaseOf(endpoint, version)}/tasks/${encodeURIComponent(id)}:cancel`;
  return { method: 'POST', path: withQuery(path, endpoint), headers: headersOf(call, callerId), body: '{}' };
}

/** A call that waits for its result is told the task's ID only at the end, so its task is found by its message. */
export async function findTasks(
  upstream: AskUpstream,
  call: Call,
  callerId: string,
  messageId: string,
): Promise<string[]> {
  const pages = await Promise.all(
    RUNNING_STATES.map((status) => upstream(listRequest(call, callerId, status))),
  );
  return pages
    .flatMap(({ text }) => objectsIn(resultIn(text, call.endpoint.binding)?.tasks))
    .filter(({ history }) => objectsIn(history)[0]?.messageId === messageId)
    .flatMap(({ id }) => (typeof id === 'string' ? id : []));
}

function listRequest(call: Call, callerId: string, status: string): UpstreamRequest {
  const pageSize = LIMITS.a2aSearchedTasks;
  if (call.endpoint.binding === 'JSONRPC') return jsonRpc(call, callerId, 'ListTasks', { status, pageSize });
  const path = `${restBaseOf(call.endpoint, call.version)}/tasks?status=${status}&pageSize=${pageSize}`;
  return { method: 'GET', path: withQuery(path, call.endpoint), headers: headersOf(call, callerId) };
}

function jsonRpc(call: Call, callerId: string, method: string, params: JsonObject): UpstreamRequest {
  const { tenant } = call.endpoint;
  const path = withQuery(call.endpoint.path, call.endpoint);
  const body = { jsonrpc: '2.0', id: 'guard', method, params: { ...params, ...(tenant && { tenant }) } };
  return { method: 'POST', path, headers: headersOf(call, callerId), body: JSON.stringify(body) };
}

/** In the caller's name, for an upstream that keeps each caller's tasks apart. */
function headersOf({ version }: Call, callerId: string): Record<string, string> {
  return {
    'content-type': 'application/json',
    'agent-id': callerId,
    'agent-org': callerId.slice(callerId.lastIndexOf('@') + 1),
    ...(version && { 'a2a-version': version }),
  };
}
