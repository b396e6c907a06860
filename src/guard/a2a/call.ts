/** Reads a request, in either binding, as one A2A operation and the IDs that it names. */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { quote, RegistryError } from '../../core/errors.js';
import type { GuardedRequest, RequestHead } from '../protocol.js';
import { type Endpoint, isLegacy } from './card.js';
import { invalid, noPushNotifications } from './errors.js';
import { Named, readAboutTask, readParameters, readQuery } from './fields.js';
import { type CallerIds, noSuch } from './ids.js';

type Allowed = 'send' | 'get' | 'cancel' | 'subscribe' | 'card';
type Operation = Allowed | 'list' | 'push';

export interface Call {
  operation: Allowed;
  /** JSON-RPC's, as the caller named it. */
  method: string | undefined;
  endpoint: Endpoint;
  /** The version of A2A that the caller speaks. Empty means 0.3. */
  version: string;
  named: Named;
  /** The JSON of a JSON-RPC request's `id`, as it was written. */
  requestId: string | undefined;
  /** The path and query with the upstream's IDs, and the body too unless it has none. */
  target: string;
  body: Buffer | undefined;
}

interface Found {
  operation: Operation;
  /** Those at the request's path. The tenant chooses among them. */
  endpoints: Endpoint[];
  parameters: JsonSpan | undefined;
  task?: string;
  tenant?: string;
  requestId?: string;
  method?: string;
}

const METHODS = new Map<unknown, Operation>([
  ['SendMessage', 'send'],
  ['SendStreamingMessage', 'send'],
  ['GetTask', 'get'],
  ['CancelTask', 'cancel'],
  ['SubscribeToTask', 'subscribe'],
  ['GetExtendedAgentCard', 'card'],
  ['ListTasks', 'list'],
  // Of 0.3.
  ['message/send', 'send'],
  ['message/stream', 'send'],
  ['tasks/get', 'get'],
  ['tasks/cancel', 'cancel'],
  ['tasks/resubscribe', 'subscribe'],
  ['agent/getAuthenticatedExtendedCard', 'card'],
  ['tasks/list', 'list'],
]);

/** The first that matches. */
const ROUTES: [RegExp, Operation][] = [
  [/^POST \/message:(?:send|stream)$/, 'send'],
  [/^POST \/tasks\/([^/]+):cancel$/, 'cancel'],
  [/^(?:GET|POST) \/tasks\/([^/]+):subscribe$/, 'subscribe'],
  [/^GET \/tasks\/([^/]+)$/, 'get'],
  [/^GET \/(?:extendedAgentCard|card)$/, 'card'],
  [/^GET \/tasks\/?$/, 'list'],
  [/^\w+ \/tasks\/[^/]+\/pushNotificationConfigs(?:\/|$)/, 'push'],
];

const ENVELOPE = ['jsonrpc', 'id', 'method', 'params'];
const VERSION = 'A2A-Version';
const KNOWN_VERSION = /^($|[01](\.|$))/;

/** Express would decode another character set, and so read other text than the guard did. */
const JSON_TYPE = /^application\/(a2a\+)?json\s*(;\s*charset="?utf-8"?\s*)?$/i;

export function versionOf({ headers, query }: RequestHead): string {
  return String(headers['a2a-version'] ?? new URLSearchParams(query).get(VERSION) ?? '');
}

/** Throws unless each task and context that it names is the caller's. */
export function readCall(request: GuardedRequest, endpoints: Endpoint[], ids: CallerIds): Call {
  const version = versionOf(request);
  const body = bodyOf(request);
  const found = findJsonRpc(request, endpoints, body) ?? findRest(request, endpoints, body, version);
  const { operation } = found;
  if (operation === 'push') throw noPushNotifications();
  if (operation === 'list')
    throw new RegistryError('forbidden', "A list would show other callers' tasks. Get each task by its ID.", {
      a2a_error: 'UNSUPPORTED_OPERATION',
    });

  const named = new Named(ids);
  const read = operation === 'send' || operation === 'card' ? readParameters : readAboutTask;
  const path = pathAtUpstream(request, found.task, named);
  const { parameters, requestId } = found;
  const params = parameters && parameters.value !== null ? read(parameters, named, 'params') : undefined;
  const fixed = found.endpoints.flatMap(({ query }) => [...new URLSearchParams(query).keys()]);
  const query = readQuery(request.query, read, named, fixed);
  if (read === readAboutTask && named.tasks.length === 0) throw invalid("Give the task's ID");
  const endpoint = endpointFor(found, named);
  if (named.foreign) throw noSuch(named.foreign, request.callerId);

  const isEdited = body && params !== undefined && params !== parameters?.source;
  return {
    ...{ operation, method: found.method, endpoint, version, named, requestId },
    target: withQuery(query === '' ? path : `${path}?${query}`, endpoint),
    body: isEdited ? Buffer.from(parameters === body ? params : body.with({ params })) : undefined,
  };
}

/** In REST, `task` begins the last segment, which may go on with a verb such as `:cancel`. */
function pathAtUpstream({ path, target }: RequestHead, task: string | undefined, named: Named): string {
  const [sent = ''] = target.split('?', 1);
  if (task === undefined) return sent;
  const verb = path.slice(path.lastIndexOf('/') + 1 + task.length);
  return sent.slice(0, sent.lastIndexOf('/') + 1) + encodeURIComponent(named.add('task', task)) + verb;
}

export function isRoute(head: RequestHead, endpoints: Endpoint[]): boolean {
  return (
    jsonRpcEndpointsOf(head, endpoints).length > 0 || routeOf(head, endpoints, versionOf(head)) !== undefined
  );
}

/** A path at the upstream, with the query that the card gives its endpoint. */
export function withQuery(target: string, { query }: Endpoint): string {
  return query === '' ? target : `${target}${target.includes('?') ? '&' : '?'}${query}`;
}

/** For an error's reply: the JSON of the request's `id`, `null` if that cannot be read, and undefined for REST. */
export function requestIdIn(request: GuardedRequest, endpoints: Endpoint[]): string | undefined {
  if (jsonRpcEndpointsOf(request, endpoints).length === 0) return undefined;
  try {
    return idOf(JsonSpan.parse(request.body ?? ''));
  } catch {
    return 'null';
  }
}

function idOf(envelope: JsonSpan): string {
  const id = envelope.get('id');
  return typeof id?.value === 'string' || typeof id?.value === 'number' ? id.source : 'null';
}

function bodyOf({ headers, body }: GuardedRequest): JsonSpan | undefined {
  if (!body?.length) return undefined;
  if (!JSON_TYPE.test(headers['content-type'] ?? '') || headers['content-encoding'] !== undefined)
    throw invalid(
      'Send application/json or application/a2a+json, in UTF-8 and not compressed',
      'CONTENT_TYPE_NOT_SUPPORTED',
    );
  return JsonSpan.parse(body);
}

function jsonRpcEndpointsOf({ method, path }: RequestHead, all: Endpoint[]): Endpoint[] {
  return all.filter(
    (each) => method === 'POST' && each.binding === 'JSONRPC' && baseOf(each.path) === baseOf(path),
  );
}

function findJsonRpc(head: RequestHead, all: Endpoint[], body: JsonSpan | undefined): Found | undefined {
  const endpoints = jsonRpcEndpointsOf(head, all);
  if (endpoints.length === 0) return undefined;
  const value = body?.value;
  if (Array.isArray(value))
    throw invalid('A2A has no batches. Send one request at a time', 'INVALID_REQUEST');
  const hasStray = body?.keys.some((key, at, keys) => !ENVELOPE.includes(key) || keys.indexOf(key) < at);
  if (!body || !isObject(value) || value.jsonrpc !== '2.0' || hasStray)
    throw invalid(
      `Send a JSON-RPC 2.0 request, with no members but ${ENVELOPE.join(', ')}, each once`,
      'INVALID_REQUEST',
    );
  const name = typeof value.method === 'string' ? value.method : '';
  const operation = METHODS.get(name) ?? (/pushNotificationConfig/i.test(name) ? 'push' : undefined);
  if (!operation) {
    const isKnown = KNOWN_VERSION.test(versionOf(head));
    throw invalid(
      `The guard does not know the method ${quote(name)}`,
      isKnown ? 'METHOD_NOT_FOUND' : 'VERSION_NOT_SUPPORTED',
    );
  }
  const { params } = value;
  const tenant = isObject(params) && typeof params.tenant === 'string' ? params.tenant : '';
  return {
    operation,
    method: name,
    endpoints,
    parameters: body.get('params'),
    tenant,
    requestId: idOf(body),
  };
}

function findRest(head: RequestHead, all: Endpoint[], body: JsonSpan | undefined, version: string): Found {
  const found = routeOf(head, all, version);
  if (found) return { ...found, parameters: body };
  const isOfAnother = !KNOWN_VERSION.test(version) || routeOf(head, all, isLegacy(version) ? '1.0' : '0.3');
  throw new RegistryError(
    'route_not_found',
    `${head.method} ${quote(head.path)} is no route of A2A ${isLegacy(version) ? '0.3' : '1.0'} at an address on the ` +
      `agent's card. The header ${VERSION} chooses the version.`,
    isOfAnother ? { a2a_error: 'VERSION_NOT_SUPPORTED' } : {},
  );
}

function routeOf(
  { method, path }: RequestHead,
  all: Endpoint[],
  version: string,
): Omit<Found, 'parameters'> | undefined {
  for (const endpoint of all.filter(({ binding }) => binding === 'HTTP+JSON')) {
    const base = restBaseOf(endpoint, version);
    if (!path.startsWith(`${base}/`)) continue;
    for (const [pattern, operation] of ROUTES) {
      const match = pattern.exec(`${method} ${path.slice(base.length)}`);
      if (match) return { operation, endpoints: [endpoint], task: match[1], tenant: endpoint.tenant };
    }
  }
  return undefined;
}

/** Another tenant may be another agent at the same address, which the caller has no right to. */
function endpointFor({ endpoints, tenant }: Found, { tenants }: Named): Endpoint {
  const endpoint = endpoints.find((each) => each.tenant === tenant);
  if (endpoint && tenants.every((each) => each === tenant)) return endpoint;
  throw invalid("Name the tenant that the agent's card gives, and no other");
}

/** A server of 1.0 reads the `/v1` of 0.3 as a tenant, so the version decides which is meant. */
export function restBaseOf({ path, tenant }: Endpoint, version: string): string {
  return baseOf(path) + (tenant && `/${tenant}`) + (isLegacy(version) ? '/v1' : '');
}

export function baseOf(path: string): string {
  return path.replace(/\/$/, '');
}
