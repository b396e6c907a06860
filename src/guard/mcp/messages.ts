/** Reads the JSON-RPC messages of a POST, and refuses any that a server could read in another way. */
import { isObject, type JsonObject, parseJson } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';

export interface Message {
  /** Absent from the client's answer to a request of the server's. */
  method: string | undefined;
  /** Present if the client awaits an answer. */
  requestId: string | number | undefined;
  params: JsonObject;
}

const REQUEST_KEYS = new Set(['jsonrpc', 'id', 'method', 'params']);
const ANSWER_KEYS = new Set(['jsonrpc', 'id', 'result', 'error']);
/** The words that the guard acts on. Some servers ignore case, and would act on other spellings too. */
const JUDGED_PARAMS = new Set(['name', 'arguments', 'notifications', 'uri', '_meta']);
const JUDGED_METHODS = new Set(['tools/call', 'tools/list']);
const METHOD = /^[\w$./-]{1,256}$/;

export function readMessages(body: Buffer): Message[] {
  const value = parseJson(body);
  if (!Array.isArray(value)) return [readMessage(value)];
  if (value.length === 0 || value.length > LIMITS.mcpBatchMessages)
    throw invalid(`A batch holds from 1 to ${LIMITS.mcpBatchMessages} messages`);
  return value.map(readMessage);
}

function readMessage(value: unknown): Message {
  if (!isObject(value) || value.jsonrpc !== '2.0') throw invalid('This is not a JSON-RPC 2.0 message');
  const { id, method, params = {} } = value;
  const known = method === undefined ? ANSWER_KEYS : REQUEST_KEYS;
  const stray = Object.keys(value).find((key) => !known.has(key));
  if (stray !== undefined) throw invalid(`This JSON-RPC message cannot have the member ${quote(stray)}`);
  if (method === undefined) {
    if ('result' in value === 'error' in value)
      throw invalid('A message needs a method, a result or an error');
    return { method, requestId: undefined, params: {} };
  }

  if (typeof method !== 'string' || !METHOD.test(method) || isMisspelt(method, JUDGED_METHODS))
    throw invalid('The method is not a plain name');
  if (id !== undefined && typeof id !== 'string' && !Number.isSafeInteger(id))
    throw invalid("A request's id must be text or a whole number");
  if (params !== null && !isObject(params)) throw invalid('params must be an object');
  const misspelt = Object.keys(params ?? {}).find((key) => isMisspelt(key, JUDGED_PARAMS));
  if (misspelt !== undefined) throw invalid(`Spell ${quote(misspelt)} as ${quote(foldCase(misspelt))}`);
  refuseKeysAlike(params);
  return { method, requestId: id as Message['requestId'], params: params ?? {} };
}

function isMisspelt(word: string, words: ReadonlySet<string>): boolean {
  return !words.has(word) && words.has(foldCase(word));
}

/** Go's decoder, for one, takes `path` and `Path` for one field, and keeps the last. */
function refuseKeysAlike(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  if (isObject(value)) {
    const keys = Object.keys(value);
    if (keys.length > 1 && new Set(keys.map(foldCase)).size < keys.length)
      throw invalid('Two keys of one object differ only by case');
  }
  for (const member of Object.values(value)) refuseKeysAlike(member);
}

/** By way of upper case, so that `ſ` meets `s`, as it does in those decoders. */
function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

export function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_request', `${cause}.`);
}
