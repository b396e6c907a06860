/** A task belongs to the caller whose request began it. A server takes all callers for one user. */
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { Owners } from '../owners.js';
import { type Message, RELATED_TASK_KEY } from './messages.js';

export const CAPABILITIES_KEY = 'io.modelcontextprotocol/clientCapabilities';
const EXTENSION = 'io.modelcontextprotocol/tasks';

export class McpTasks {
  readonly #owners = new Owners();

  /** Another caller's task gets the same refusal as one that does not exist. */
  require(message: Message, callerId: string): void {
    if (!tasksNamedBy(message).every((id) => this.isOwnedBy(id, callerId)))
      throw new RegistryError('not_found', 'You have no such task.', { why: 'no_such_task' });
  }

  isOwnedBy(id: unknown, callerId: string): boolean {
    return typeof id === 'string' && this.#owners.isOwnedBy(id, callerId);
  }

  /** Learns from a result that a task has begun: in `task` in 2025, and as the result itself in 2026. */
  follow(result: unknown, callerId: string): void {
    if (!isObject(result) || 'content' in result) return;
    const task = result.resultType === 'task' ? result : result.task;
    if (!isObject(task) || typeof task.taskId !== 'string' || this.#owners.claim(task.taskId, callerId))
      return;
    throw new RegistryError('forbidden', 'The server began a task that cannot be tied to this caller.');
  }
}

export function mayBeginTask({ params }: Message): boolean {
  const client = memberOf(params._meta, CAPABILITIES_KEY);
  return params.task !== undefined || memberOf(memberOf(client, 'extensions'), EXTENSION) !== undefined;
}

function tasksNamedBy({ method = '', params }: Message): unknown[] {
  // In a notification, the task is one that the client runs for the server.
  if (method.startsWith('notifications/')) return [];
  const named: unknown[] = [];
  if (method.startsWith('tasks/') && method !== 'tasks/list') named.push(params.taskId);
  const related = memberOf(params._meta, RELATED_TASK_KEY);
  if (related !== undefined) named.push(memberOf(related, 'taskId'));
  const followed = method === 'subscriptions/listen' ? memberOf(params.notifications, 'taskIds') : undefined;
  return followed === undefined ? named : named.concat(followed);
}

function memberOf(value: unknown, key: string): JsonObject[string] {
  return (isObject(value) ? value[key] : undefined) ?? undefined;
}
