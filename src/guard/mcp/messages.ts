/** Reads the JSON-RPC messages of a POST. What the guard acts on must have one reading; the rest is not its business. */
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { JsonSpan, looseSpellingOf } from '../../core/encoding/json-span.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';

export interface Message {
  /** Absent from the client's answer to a request of the server's. */
  method: string | undefined;
  /** The JSON of its `id` as it was written, if the client awaits an answer. */
  requestId: string | undefined;
  params: JsonObject;
  /** The same as it was written, if there were any. */
  written?: JsonSpan;
  /** Of the client's answer. */
  result?: unknown;
}

export const VERSION_KEY = 'io.modelcontextprotocol/protocolVersion';
export const RELATED_TASK_KEY = 'io.modelcontextprotocol/related-task';

const REQUEST_KEYS = new Set(['jsonrpc', 'id', 'method', 'params']);
const ANSWER_KEYS = new Set(['jsonrpc', 'id', 'result', 'error']);
const JUDGED_PARAMS = spellings('name', 'arguments', 'notifications', 'uri', 'task', 'taskId', '_meta');
const JUDGED_META = spellings(VERSION_KEY, RELATED_TASK_KEY);
const METHOD = /^[\w$./-]{1,256}$/;
/** Under another spelling, these would pass as unknown methods, and a server that ignores case would run them. */
const JUDGED_METHODS = /^(tools\/(call|list)|tasks\/\w+|subscriptions\/listen)$/;

export function readMessages(body: Buffer): Message[] {
  const json = JsonSpan.parse(body);
  if (!Array.isArray(json.value)) return [readMessage(json)];
  if (json.value.length === 0 || json.value.length > LIMITS.mcpBatchMessages)
    throw invalid(`A batch holds from 1 to ${LIMITS.mcpBatchMessages} messages`);
  return json.items.map(readMessage);
}

function readMessage(json: JsonSpan): Message {
  const { value, keys } = json;
  if (!isObject(value) || value.jsonrpc !== '2.0') throw invalid('This is not a JSON-RPC 2.0 message');
  const { method, params = null } = value;
  const known = method === undefined ? ANSWER_KEYS : REQUEST_KEYS;
  const stray = keys.find((key, at) => !known.has(key) || keys.indexOf(key) < at);
  if (stray !== undefined)
    throw invalid(
      `This JSON-RPC message cannot have ${known.has(stray) ? 'a second' : 'the member'} ${quote(stray)}`,
    );
  if (method === undefined) {
    if ('result' in value === 'error' in value)
      throw invalid('A message needs a method, a result or an error');
    return { method, requestId: undefined, params: {}, result: value.result };
  }

  if (typeof method !== 'string' || !isPlainMethod(method)) throw invalid('The method is not a plain name');
  const requestId = requestIdOf(json);
  if (requestId === undefined && 'id' in value)
    throw invalid("A request's id must be text or a whole number");
  if (params === null) return { method, requestId, params: {} };
  if (!isObject(params)) throw invalid('params must be an object');
  const written = json.get('params') as JsonSpan;
  requireOneReading(written);
  return { method, requestId, params, written };
}

export function requestIdOf(message: JsonSpan): string | undefined {
  const id = message.get('id');
  return typeof id?.value === 'string' || Number.isInteger(id?.value) ? id?.source : undefined;
}

function isPlainMethod(method: string): boolean {
  const lower = method.toLowerCase();
  return METHOD.test(method) && (lower === method || !JUDGED_METHODS.test(lower));
}

function requireOneReading(params: JsonSpan): void {
  requireSpelling(params, JUDGED_PARAMS);
  if (params.get('__proto__')) throw invalid('The key "__proto__" is not allowed in params');
  const meta = params.get('_meta');
  if (meta) requireSpelling(meta, JUDGED_META);
  for (const judged of [params.get('notifications'), meta?.get(RELATED_TASK_KEY)]) {
    const cause = judged?.whyAmbiguous();
    if (cause) throw invalid(cause);
  }
}

/** Some servers ignore case, or take `task_id` for `taskId`, and they differ on which of two keys they read. */
function requireSpelling({ keys }: JsonSpan, judged: ReadonlyMap<string, string>): void {
  const seen = new Set<string>();
  for (const key of keys) {
    const right = judged.get(looseSpellingOf(key));
    if (right === undefined) continue;
    if (right !== key) throw invalid(`Spell ${quote(key)} as ${quote(right)}`);
    if (seen.has(key)) throw invalid(`The key ${quote(key)} appears twice in one object`);
    seen.add(key);
  }
}

function spellings(...keys: string[]): ReadonlyMap<string, string> {
  return new Map(keys.map((key) => [looseSpellingOf(key), key]));
}

export function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_request', `${cause}.`);
}
