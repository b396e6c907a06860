/** Reads the upstream's replies and events, in either binding and either version. */
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { rpcErrorOf } from '../messages.js';
import { type IdPlaces, replaceIds } from '../seal.js';
import type { Call } from './call.js';
import type { Endpoint } from './card.js';
import type { CallerIds } from './ids.js';

export interface SealedReply {
  text: string;
  /** The task that it is or updates, by the upstream's ID, and whether that has ended for good. */
  task?: { id: string; isOver: boolean; failure?: string };
}

const MESSAGES = ['message', 'msg'];
const WRAPPERS = ['task', ...MESSAGES, 'statusUpdate', 'status_update', 'artifactUpdate', 'artifact_update'];
const FINAL_STATE = /(completed|cancell?ed|failed|rejected)$/i;

/** Undefined for an error. */
export function resultIn(text: string, binding: Endpoint['binding']): JsonObject | undefined {
  return resultOf(parsed(text)?.value, binding);
}

/** The record's code for an error that its status may not show. */
export function errorIn(text: string, binding: Endpoint['binding']): string | undefined {
  return binding === 'JSONRPC' ? rpcErrorOf(parsed(text)?.value) : undefined;
}

/** A reply or an event as the caller must see it. Undefined for an error. */
export function sealReply(
  text: string,
  binding: Endpoint['binding'],
  ids: CallerIds,
): SealedReply | undefined {
  const json = parsed(text);
  const result = resultOf(json?.value, binding);
  if (!json || !result) return undefined;
  // An agent may echo a caller's message, whose other members must not pass for a task.
  const isBareMessage = 'messageId' in result || 'message_id' in result;
  const wrapper = isBareMessage ? undefined : WRAPPERS.find((name) => isObject(result[name]));
  const isMessage = isBareMessage || MESSAGES.includes(wrapper ?? '');
  const inItem = placesIn(isMessage, ids);
  const inResult = wrapper ? { [wrapper]: inItem } : inItem;
  return {
    text: replaceIds(json, binding === 'JSONRPC' ? { result: inResult } : inResult),
    task: isMessage ? undefined : taskOf(wrapper ? (result[wrapper] as JsonObject) : result),
  };
}

function placesIn(isMessage: boolean, { shownTask: task, shownContext: context }: CallerIds): IdPlaces {
  const ids = { taskId: task, task_id: task, contextId: context, context_id: context };
  const message = { ...ids, referenceTaskIds: task, reference_task_ids: task };
  // The Protocol Buffers of 0.3 call a status's message `update`.
  return isMessage ? message : { ...ids, id: task, status: { message, update: message }, history: message };
}

function taskOf({ id, taskId, task_id, status }: JsonObject): SealedReply['task'] {
  const own = idIn(taskId) ?? idIn(task_id) ?? idIn(id);
  const final = isObject(status) ? FINAL_STATE.exec(String(status.state))?.[0].toLowerCase() : undefined;
  const failure = final === 'failed' || final === 'rejected' ? `task_${final}` : undefined;
  return own ? { id: own, isOver: final !== undefined, failure } : undefined;
}

function parsed(text: string): JsonSpan | undefined {
  try {
    return JsonSpan.parse(text);
  } catch {
    return undefined;
  }
}

function resultOf(reply: unknown, binding: Endpoint['binding']): JsonObject | undefined {
  const result = binding === 'JSONRPC' && isObject(reply) ? reply.result : reply;
  return isObject(result) && result.error === undefined ? result : undefined;
}

export function replyWith({ requestId }: Call, result: JsonObject): string {
  const json = JSON.stringify(result);
  return requestId === undefined ? json : `{"jsonrpc":"2.0","id":${requestId},"result":${json}}`;
}

function idIn(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}
