/** MCP over Streamable HTTP, with sessions (2025) and without (2026). */
import type { IncomingHttpHeaders } from 'node:http';
import type { Want } from '../../core/access/decision.js';
import { objectsIn } from '../../core/card/members.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { parseCapability } from '../../core/names/capabilities.js';
import type { Logger } from '../../core/ports/logger.js';
import type { Clock } from '../../core/time/clock.js';
import { containedPathOf, onlyReadingOf } from '../paths.js';
import type { Allows, GuardedRequest, Plan, Protocol } from '../protocol.js';
import type { Rules } from '../rules.js';
import type { Seal } from '../seal.js';
import { ReplyFailures } from './failures.js';
import { requireAgreement, requirePlainHead } from './headers.js';
import { Cancellations, holdableOf } from './holding.js';
import { cutDown } from './lists.js';
import { invalid, type Message, readMessages } from './messages.js';
import { anyRightAt, type McpPolicy, mayRestOnArguments, requireRecordable, wantOf } from './needs.js';
import { answersTo } from './refusals.js';
import { type ToolSchema, ToolSchemas } from './schemas.js';
import { cancellationsOf, namesSession, sealSession, unsealSession } from './sessions.js';
import { McpTasks, touchesTasks } from './tasks.js';
import { warnOfUnreadArguments } from './unread-arguments.js';

/** `results` answers a refusal as MCP does, with status 200. */
export type RefusalForm = 'http' | 'results';

export interface McpOptions {
  /** The prefix: tool `T` needs `CAPABILITY:T`. */
  capability: string;
  rules: () => Rules;
  /** The server's MCP endpoint, the only path that is served. */
  path?: string;
  refusals?: RefusalForm;
  sealFor(callerId: string): Promise<Seal>;
  clock: Clock;
  logger: Logger;
}

/** What the requests to one server share. */
interface McpServer {
  policy(): McpPolicy;
  sealFor: McpOptions['sealFor'];
  schemas: ToolSchemas;
  cancellations: Cancellations;
  onListed: ReturnType<typeof warnOfUnreadArguments>;
}

/** Where servers commonly speak MCP. Any other path may be a route that takes a POST for something else. */
const USUAL_ENDPOINT = /^\/$|\/mcp\/?$/;
/** The methods whose results are cut down to the caller's rights. */
const IS_CUT_DOWN = /^(initialize|server\/discover|.*\/list)$/;
/** Only a message with one of these needs to be parsed, which spares most results of tools. */
const MAY_NEED_READING = /"(tools|tasks?|taskIds?|resources|resourceTemplates|prompts|capabilities)"/;

export function mcpProtocol(options: McpOptions): Protocol {
  const { capability, rules, path, refusals, sealFor, clock, logger } = options;
  const prefix = capability.replace(/:\*$/, '');
  parseCapability(`${prefix}:*`);
  const endpoint = path && containedPathOf(path);
  if (path && !endpoint)
    throw new RegistryError('invalid_config', 'Give the upstream a plain path, such as /mcp.');
  const policy = (): McpPolicy => ({ prefix, rules: rules() });
  const onListed = warnOfUnreadArguments(policy, logger);
  const schemas = new ToolSchemas(clock, onListed);
  const server = { policy, onListed, schemas, sealFor, cancellations: new Cancellations() };
  return {
    scopes: () => scopesOf(policy()),
    takesOddPath: ({ target }) => namesEndpoint(target.split('?', 1)[0] as string, path),
    anyRight: () => anyRightAt(policy()),
    wantsIn: (body) => wantsOf(readMessages(body), policy()),
    readsBody: () => true,
    answerRefusal: refusals === 'results' ? answersTo : undefined,
    plan(request: GuardedRequest): Promise<Plan> {
      if (endpoint && request.path !== endpoint)
        throw new RegistryError('not_found', `This server speaks MCP at ${path}.`);
      if (!endpoint && !USUAL_ENDPOINT.test(request.path)) {
        throw new RegistryError(
          'not_found',
          'This guard serves "/" and paths that end in "/mcp". For another, its operator puts the path in --upstream.',
        );
      }
      return planFor(request, server);
    },
  };
}

/** Whether a path that is not plain is the operator's own spelling, or ends as an endpoint however `%2F` is read. */
function namesEndpoint(sent: string, path: string | undefined): boolean {
  if (path !== undefined) return sent === path;
  return USUAL_ENDPOINT.test(sent) && onlyReadingOf(sent.replace(/%2f/gi, '/')) !== undefined;
}

async function planFor(request: GuardedRequest, server: McpServer): Promise<Plan> {
  const { policy } = server;
  const messages = messagesOf(request);
  const isInSession = namesSession(request);
  const mayOpenSession = messages.some(({ method }) => method === 'initialize');
  const hasTasks = messages.some(touchesTasks);
  const seal = isInSession || mayOpenSession || hasTasks ? await server.sealFor(request.callerId) : undefined;
  if (seal && isInSession) unsealSession(request.headers, seal);
  const tasks = seal && new McpTasks(request, messages, seal, policy);
  const requestIds = messages.flatMap(({ requestId }) => requestId ?? []);
  // A session's answers are routed by request ID, so any of them can come out on any of its streams.
  const readsReply =
    request.method === 'GET' ||
    (isInSession && requestIds.length > 0) ||
    hasTasks ||
    messages.some(({ method = '' }) => IS_CUT_DOWN.test(method));
  const schemas: ToolSchema[] = [];

  const plan: Plan = {
    body: tasks?.unsealRequest(),
    holdable: () => holdableOf(request, messages, server.cancellations),
    onStart(): void {
      tasks?.noteNamed();
      server.cancellations.hear(request, messages);
    },
    prepare(standing, ask): Promise<void> | undefined {
      const calls = messages.filter(
        (message) => message.method === 'tools/call' && mayRestOnArguments(message, policy(), standing),
      );
      const read = async (): Promise<void> => {
        for (const call of calls)
          schemas[messages.indexOf(call)] = await server.schemas.of(request, call, ask);
      };
      return calls.length > 0 ? read() : undefined;
    },
    wants(): Want[] {
      for (const message of messages) requireRecordable(message, policy());
      return wantsOf(messages, policy(), schemas);
    },
    onReply(status: number, headers: IncomingHttpHeaders): void {
      if (request.method === 'GET' && status < 300) requireEventStream(headers);
      sealSession(headers, isInSession || (mayOpenSession && status < 300) ? seal : undefined);
      if (readsReply) headers['cache-control'] = 'no-store, no-transform';
    },
  };
  if (requestIds.length > 0) {
    const failures = new ReplyFailures(messages);
    plan.onData = (chunk) => failures.add(chunk);
    plan.errorOf = (index) => failures.errorOf(index);
  }
  if (readsReply) plan.onMessage = (text, allows) => editReply(text, allows, tasks, server);
  if (isInSession) plan.onCut = () => cancellationsOf(request, requestIds);
  return plan;
}

function wantsOf(messages: Message[], policy: McpPolicy, schemas: ToolSchema[] = []): Want[] {
  const room = Math.floor(LIMITS.mcpResources / messages.length);
  const wants = messages.map((message, at) => wantOf(message, policy, room, schemas[at]));
  return wants.length > 0 ? wants : [anyRightAt(policy)];
}

/** For a message of the server's, or a batch of them. Undefined leaves it as it is. */
function editReply(
  text: string,
  allows: Allows,
  tasks: McpTasks | undefined,
  server: McpServer,
): string | undefined {
  if (!MAY_NEED_READING.test(text)) return undefined;
  const { policy, onListed } = server;
  const viewer = { policy: policy(), allows, showTask: (task: JsonSpan) => tasks?.listed(task) };
  const edit = (sent: JsonSpan): string => {
    const sealed = tasks?.sealReply(sent) ?? sent.source;
    const message = sealed === sent.source ? sent : JsonSpan.parse(sealed);
    const result = message.get('result');
    const shown = result && cutDown(result, viewer);
    if (shown === undefined) return message.source;
    onListed(objectsIn(result?.get('tools')?.value));
    return message.with({ result: shown });
  };
  const json = parseReply(text);
  const edited = Array.isArray(json.value) ? json.withItems(json.items.map(edit)) : edit(json);
  return edited === json.source ? undefined : edited;
}

function parseReply(text: string): JsonSpan {
  try {
    return JsonSpan.parse(text);
  } catch (cause) {
    throw new RegistryError('unreachable', 'The server sent a message that is not JSON.', {}, { cause });
  }
}

function messagesOf(request: GuardedRequest): Message[] {
  const { method, headers, body = Buffer.alloc(0) } = request;
  if (method !== 'POST' && method !== 'GET' && method !== 'DELETE')
    throw new RegistryError('method_not_allowed', 'MCP uses POST, GET and DELETE.');
  requirePlainHead(request);
  if (method !== 'POST') {
    if (body.length > 0) throw invalid(`A ${method} has no body`);
    requireAgreement(headers, { method: undefined, requestId: undefined, params: {} });
    return [];
  }
  const messages = readMessages(body);
  for (const message of messages) requireAgreement(headers, message);
  return messages;
}

function scopesOf({ prefix, rules }: McpPolicy): string[] {
  return [...new Set([`${prefix}:*`, ...rules.map(({ capability }) => capability)])];
}

/** The right to listen is not a right to read the server's other pages. */
function requireEventStream(headers: IncomingHttpHeaders): void {
  if (!/^text\/event-stream\b/i.test(headers['content-type'] ?? ''))
    throw new RegistryError('not_found', 'There is no MCP event stream here.');
}
