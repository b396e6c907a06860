/** Reads a request, in either binding, as one A2A operation and the IDs that it names. */
import { isObject, parseJson } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import type { GuardedRequest, RequestHead } from '../protocol.js';
import { type Endpoint, isLegacy } from './card.js';
import {
  invalid,
  type Named,
  noPushNotifications,
  nothingNamed,
  type Reader,
  readAboutCard,
  readAboutTask,
  readSending,
} from './fields.js';

type Allowed = 'send' | 'get' | 'cancel' | 'subscribe' | 'card';
type Operation = Allowed | 'list' | 'push';

export interface Call {
  operation: Allowed;
  endpoint: Endpoint;
  /** The version of A2A that the caller speaks. Empty means 0.3. */
  version: string;
  named: Named;
  /** The `id` of a JSON-RPC request. */
  requestId: unknown;
}

interface Found {
  operation: Operation;
  /** Those at the request's path. The tenant chooses among them. */
  endpoints: Endpoint[];
  parameters: unknown;
  task?: string;
  tenant?: string;
  requestId?: unknown;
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

const READERS: Record<Allowed, Reader> = {
  send: readSending,
  get: readAboutTask,
  cancel: readAboutTask,
  subscribe: readAboutTask,
  card: readAboutCard,
};

const ENVELOPE = ['jsonrpc', 'id', 'method', 'params'];
const VERSION = 'A2A-Version';

/** Express would decode another character set, and so read other text than the guard did. */
const JSON_TYPE = /^application\/(a2a\+)?json\s*(;\s*charset="?utf-8"?\s*)?$/i;

export function versionOf({ headers, query }: RequestHead): string {
  return String(headers['a2a-version'] ?? new URLSearchParams(query).get(VERSION) ?? '');
}

export function readCall(request: GuardedRequest, endpoints: Endpoint[]): Call {
  const version = versionOf(request);
  const body = bodyOf(request);
  const found = findJsonRpc(request, endpoints, body) ?? findRest(request, endpoints, body, version);
  const { operation } = found;
  if (operation === 'push') throw noPushNotifications();
  if (operation === 'list')
    throw new RegistryError('forbidden', "A list would show other callers' tasks. Get each task by its ID.");

  const named = nothingNamed();
  const read = READERS[operation];
  if (found.task !== undefined) named.tasks.push(found.task);
  read(found.parameters ?? {}, named, 'params');
  for (const [name, value] of new URLSearchParams(request.query)) {
    if (name !== VERSION) read({ [name]: value }, named, 'the query');
  }
  if (read === readAboutTask && named.tasks.length === 0) throw invalid("Give the task's ID");
  return { operation, endpoint: endpointFor(found, named), version, named, requestId: found.requestId };
}

function bodyOf({ headers, body }: GuardedRequest): unknown {
  if (!body?.length) return undefined;
  if (!JSON_TYPE.test(headers['content-type'] ?? '') || headers['content-encoding'] !== undefined)
    throw invalid('Send application/json or application/a2a+json, in UTF-8 and not compressed');
  return parseJson(body);
}

function findJsonRpc({ method, path }: RequestHead, all: Endpoint[], body: unknown): Found | undefined {
  const endpoints = all.filter((each) => each.binding === 'JSONRPC' && baseOf(each.path) === baseOf(path));
  if (method !== 'POST' || endpoints.length === 0) return undefined;
  if (Array.isArray(body)) throw invalid('A2A has no batches. Send one request at a time');
  if (!isObject(body) || body.jsonrpc !== '2.0' || Object.keys(body).some((key) => !ENVELOPE.includes(key)))
    throw invalid(`Send a JSON-RPC 2.0 request, with no members but ${ENVELOPE.join(', ')}`);
  const name = typeof body.method === 'string' ? body.method : '';
  const operation = METHODS.get(name) ?? (/pushNotificationConfig/i.test(name) ? 'push' : undefined);
  if (!operation) throw invalid(`The guard does not know the method ${quote(name)}`);
  const { params: parameters, id: requestId } = body;
  const tenant = isObject(parameters) && typeof parameters.tenant === 'string' ? parameters.tenant : '';
  return { operation, endpoints, parameters, tenant, requestId };
}

function findRest({ method, path }: RequestHead, all: Endpoint[], body: unknown, version: string): Found {
  for (const endpoint of all.filter(({ binding }) => binding === 'HTTP+JSON')) {
    const base = restBaseOf(endpoint, version);
    if (!path.startsWith(`${base}/`)) continue;
    for (const [pattern, operation] of ROUTES) {
      const match = pattern.exec(`${method} ${path.slice(base.length)}`);
      if (match)
        return {
          operation,
          endpoints: [endpoint],
          parameters: body,
          task: match[1],
          tenant: endpoint.tenant,
        };
    }
  }
  throw new RegistryError(
    'route_not_found',
    `${method} ${quote(path)} is no route of A2A ${isLegacy(version) ? '0.3' : '1.0'} at an address on the ` +
      `agent's card. The header ${VERSION} chooses the version.`,
  );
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

function baseOf(path: string): string {
  return path.replace(/\/$/, '');
}
