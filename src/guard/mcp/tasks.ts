/** A task belongs to the caller whose request began it. A task that the client runs for the server is left alone. */
import type { Want } from '../../core/access/decision.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { VERSION } from '../../core/version.js';
import type { GuardedRequest, UpstreamRequest } from '../protocol.js';
import { type IdPlaces, looksSealed, replaceIds, type Seal } from '../seal.js';
import { encodeHeader } from './headers.js';
import { type Message, RELATED_TASK_KEY, requestIdOf, VERSION_KEY } from './messages.js';
import { anyRightAt, type McpPolicy, ruleForTool } from './needs.js';
import { ownPost, SESSION } from './sessions.js';

export const CAPABILITIES_KEY = 'io.modelcontextprotocol/clientCapabilities';
const EXTENSION = 'io.modelcontextprotocol/tasks';
const LISTEN = 'subscriptions/listen';
const FINAL_STATUS = /^(completed|failed|cancelled)$/;

/** Another caller's task gets the same refusal as one that does not exist. */
const NO_SUCH_TASK = new RegistryError('not_found', 'You have no such task.', { why: 'no_such_task' });

/** The tasks in one request and its reply. */
export class McpTasks {
  /** The upstream's IDs of the tasks that the request names. */
  readonly #named: ReadonlySet<string>;
  /** Whether the server may send the same events to every caller. */
  readonly #isShared: boolean;

  /** Throws unless each task that the request names is the caller's. */
  constructor(
    private readonly request: GuardedRequest,
    private readonly messages: readonly Message[],
    private readonly seal: Seal,
    private readonly policy: () => McpPolicy,
  ) {
    this.#named = new Set(messages.flatMap(tasksNamedBy).map((id) => this.#unseal(id)));
    this.#isShared =
      request.headers[SESSION] === undefined &&
      (request.method === 'GET' || messages.some(({ method }) => method === LISTEN));
  }

  /** Puts the upstream's IDs in the request's headers, and gives its body with them. Undefined if it names none. */
  unsealRequest(): Buffer | undefined {
    if (this.#named.size === 0) return undefined;
    const { headers, body } = this.request;
    const mirrored = this.messages.find(isAboutTask);
    if (mirrored && headers['mcp-name'] !== undefined)
      headers['mcp-name'] = encodeHeader(this.#unseal(mirrored.params.taskId));
    const unseal = (id: string): string => (looksSealed(id) ? this.#unseal(id) : id);
    const edit = (json: JsonSpan, at: number): string =>
      replaceIds(json, placesInRequest(this.messages[at] as Message, unseal));
    const json = JsonSpan.parse(body as Buffer);
    return Buffer.from(Array.isArray(json.value) ? json.withItems(json.items.map(edit)) : edit(json, 0));
  }

  /** Another guard may have seen them begin. */
  noteNamed(): void {
    for (const id of this.#named) this.#note(id, undefined);
  }

  /** The text of a message of the server's, as the caller must see it. */
  sealReply(message: JsonSpan): string {
    const { value } = message;
    if (!isObject(value)) return message.source;
    const { method, params, result } = value;
    const seal = (id: string): string => (this.#mayShow(id) ? this.seal.seal('mcp-task', id) : id);
    const _meta = { [RELATED_TASK_KEY]: { taskId: seal } };
    if (typeof method !== 'string') {
      const task = taskIn(result);
      this.#follow(task, this.#askedBy(message));
      const ofTask = task === result ? { taskId: seal } : task && { task: { taskId: seal } };
      return replaceIds(message, { result: { _meta, ...ofTask } });
    }
    if (method.startsWith('tasks/')) return message.source;
    const isStatus = /^notifications\/tasks(\/status)?$/.test(method);
    if (isStatus && isObject(params) && hasEnded(params)) this.request.tasks.forget(String(params.taskId));
    const notifications = method.startsWith('notifications/subscriptions/') ? { taskIds: seal } : undefined;
    return replaceIds(message, { params: { _meta, notifications, taskId: isStatus ? seal : undefined } });
  }

  /** A server lists the tasks of all callers, and to seal one would give it away. */
  listed(task: JsonSpan): string | undefined {
    const id = task.get('taskId')?.value;
    if (typeof id !== 'string' || !this.request.tasks.has(id)) return undefined;
    return replaceIds(task, { taskId: () => this.seal.seal('mcp-task', id) });
  }

  #mayShow(id: string): boolean {
    return !this.#isShared || this.#named.has(id);
  }

  #askedBy(answer: JsonSpan): Message | undefined {
    const id = requestIdOf(answer);
    return id === undefined ? undefined : this.messages.find(({ requestId }) => requestId === id);
  }

  #follow(task: JsonObject | undefined, asked: Message | undefined): void {
    const { tasks } = this.request;
    if (asked?.method === 'tasks/result') tasks.forget(this.#unseal(asked.params.taskId));
    else if (typeof task?.taskId !== 'string' || !this.#mayShow(task.taskId)) return;
    else if (hasEnded(task)) tasks.forget(task.taskId);
    else this.#note(task.taskId, asked?.method === 'tools/call' ? asked.params.name : undefined);
  }

  #note(id: string, tool: unknown): void {
    const cancellation = cancellationOf(id, this.request, this.messages);
    this.request.tasks.note(id, { wants: wantsOfTask(tool, this.policy), cancellation });
  }

  #unseal(sealed: unknown): string {
    const id = typeof sealed === 'string' ? this.seal.unseal('mcp-task', sealed) : undefined;
    if (id === undefined) throw NO_SUCH_TASK;
    return id;
  }
}

/** Whether its request names a task, or its answer may. */
export function touchesTasks(message: Message): boolean {
  const { method, params } = message;
  const client = memberOf(params._meta, CAPABILITIES_KEY);
  const mayBegin =
    params.task !== undefined || memberOf(memberOf(client, 'extensions'), EXTENSION) !== undefined;
  return mayBegin || method === 'tasks/list' || tasksNamedBy(message).length > 0;
}

function isAboutTask({ method = '' }: Message): boolean {
  return method.startsWith('tasks/') && method !== 'tasks/list';
}

function tasksNamedBy(message: Message): unknown[] {
  const { method, params, result } = message;
  const related = memberOf(memberOf(result ?? params, '_meta'), RELATED_TASK_KEY);
  const named: unknown[] = related === undefined ? [] : [memberOf(related, 'taskId')];
  // In an answer or a notification, the task may be one that the client runs for the server.
  if (method === undefined || method.startsWith('notifications/')) return named.filter(looksSealed);
  if (isAboutTask(message)) named.push(params.taskId);
  const followed = method === LISTEN ? memberOf(params.notifications, 'taskIds') : undefined;
  return followed === undefined ? named : named.concat(followed);
}

function placesInRequest(message: Message, unseal: (id: string) => string): IdPlaces {
  const _meta = { [RELATED_TASK_KEY]: { taskId: unseal } };
  const taskId = isAboutTask(message) ? unseal : undefined;
  const notifications = message.method === LISTEN ? { taskIds: unseal } : undefined;
  return { result: { _meta }, params: { _meta, taskId, notifications } };
}

/** A new task is in `task` in 2025. In 2026, and when it is read or cancelled, it is the result itself. */
function taskIn(result: unknown): JsonObject | undefined {
  // A tool's result may have members of any name.
  if (!isObject(result) || 'content' in result) return undefined;
  if (result.resultType === 'task' || typeof result.status === 'string') return result;
  return isObject(result.task) ? result.task : undefined;
}

function hasEnded({ status }: JsonObject): boolean {
  return typeof status === 'string' && FINAL_STATUS.test(status);
}

/** The call's arguments are not kept, so any right to the tool will do, and with no tool any right at the server. */
function wantsOfTask(tool: unknown, policy: () => McpPolicy): () => Want[] {
  const name = typeof tool === 'string' && tool.length <= LIMITS.nameLength ? tool : undefined;
  return () => {
    if (name === undefined) return [anyRightAt(policy())];
    const { capability } = ruleForTool(name, policy());
    return [{ capability, anyRight: { capabilities: [capability] } }];
  };
}

function cancellationOf(
  taskId: string,
  request: GuardedRequest,
  [first]: readonly Message[],
): UpstreamRequest {
  const [method, version] = ['tasks/cancel', memberOf(first?.params._meta, VERSION_KEY)];
  // Without a session, each request says which revision it speaks and what its client can do.
  const isStateless = typeof version === 'string' && version.length <= LIMITS.nameLength;
  const _meta = isStateless
    ? {
        [VERSION_KEY]: version,
        [CAPABILITIES_KEY]: { extensions: { [EXTENSION]: {} } },
        'io.modelcontextprotocol/clientInfo': { name: 'agent-registry', version: VERSION },
      }
    : undefined;
  const id = `guard-${crypto.randomUUID()}`;
  const post = ownPost(request, JSON.stringify({ jsonrpc: '2.0', id, method, params: { taskId, _meta } }));
  if (isStateless) Object.assign(post.headers, { 'mcp-method': method, 'mcp-name': encodeHeader(taskId) });
  return post;
}

function memberOf(value: unknown, key: string): JsonObject[string] {
  return (isObject(value) ? value[key] : undefined) ?? undefined;
}
