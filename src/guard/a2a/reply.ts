/** Reads the upstream's replies and events, in either binding and either version. */
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import type { Call } from './call.js';
import type { Endpoint } from './card.js';

/** What a reply or an event is about. */
export interface Subject {
  task: string | undefined;
  context: string | undefined;
  /** Whether the task has ended for good. */
  isOver: boolean;
}

const WRAPPERS = [
  'task',
  'message',
  'msg',
  'statusUpdate',
  'status_update',
  'artifactUpdate',
  'artifact_update',
];
const FINAL_STATE = /(completed|cancell?ed|failed|rejected)$/i;

/** Undefined for an error. */
export function resultIn(text: string, binding: Endpoint['binding']): JsonObject | undefined {
  let reply: unknown;
  try {
    reply = JSON.parse(text);
  } catch {
    return undefined;
  }
  const result = binding === 'JSONRPC' && isObject(reply) ? reply.result : reply;
  return isObject(result) && result.error === undefined ? result : undefined;
}

export function subjectOf(result: JsonObject): Subject {
  const item = WRAPPERS.map((name) => result[name]).find(isObject) ?? result;
  const { status } = item;
  return {
    task: idIn(item.taskId) ?? idIn(item.task_id) ?? (isObject(status) ? idIn(item.id) : undefined),
    context: idIn(item.contextId) ?? idIn(item.context_id),
    isOver: isObject(status) && FINAL_STATE.test(String(status.state)),
  };
}

export function replyWith({ requestId }: Call, result: JsonObject): string {
  const json = JSON.stringify(result);
  return requestId === undefined ? json : `{"jsonrpc":"2.0","id":${requestId},"result":${json}}`;
}

function idIn(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}
