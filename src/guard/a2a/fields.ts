/**
 * Finds every ID in a request's parameters. Servers take both spellings of a field and differ on which wins, so both
 * are read. A judged field that is repeated, or spelt in a third way, is refused. No other field is looked at.
 */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan, looseSpellingOf } from '../../core/encoding/json-span.js';
import { quote } from '../../core/errors.js';
import { invalid, noPushNotifications } from './errors.js';

export interface Named {
  tasks: string[];
  contexts: string[];
  /** Tasks that a message only refers to. */
  references: string[];
  messages: string[];
  tenants: string[];
}

export type Reader = (json: JsonSpan, named: Named, field: string) => void;

export function nothingNamed(): Named {
  return { tasks: [], contexts: [], references: [], messages: [], tenants: [] };
}

const push: Reader = () => {
  throw noPushNotifications();
};

/** JavaScript's server would turn any other value into text, and `["x"]` into `x`. */
function id(kind: keyof Named, prefix = ''): Reader {
  return ({ value }, named, field) => {
    if (typeof value !== 'string') throw invalid(`${quote(field)} must be text`);
    if (value !== '') named[kind].push(value.startsWith(prefix) ? value.slice(prefix.length) : value);
  };
}

function listOf(read: Reader): Reader {
  return (json, named, field) => {
    if (!Array.isArray(json.value)) throw invalid(`${quote(field)} must be a list`);
    for (const item of json.items) read(item, named, field);
  };
}

function objectOf(fields: Record<string, Reader>): Reader {
  const judged = new Map(
    Object.entries(fields).map(([name, read]) => [looseSpellingOf(name), { name, read }]),
  );
  return (json, named, field) => {
    if (!isObject(json.value)) throw invalid(`${quote(field)} must be an object`);
    const seen = new Set<string>();
    for (const key of json.keys) {
      if (key === '__proto__') throw invalid(`The key "__proto__" is not allowed in ${quote(field)}`);
      const { name, read } = judged.get(looseSpellingOf(key)) ?? {};
      if (name === undefined || !read) continue;
      if (key !== name && key !== snakeCased(name)) throw invalid(`Spell ${quote(key)} as ${quote(name)}`);
      if (seen.has(key)) throw invalid(`The key ${quote(key)} appears twice in ${quote(field)}`);
      seen.add(key);
      const member = json.get(key) as JsonSpan;
      if (member.value !== null) read(member, named, key);
    }
  };
}

function snakeCased(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

const IDS = { taskId: id('tasks'), contextId: id('contexts'), referenceTaskIds: listOf(id('references')) };
/** The last two are of 0.3. */
const PUSH = { taskPushNotificationConfig: push, pushNotificationConfig: push, pushNotification: push };

const message = objectOf({ ...IDS, messageId: id('messages') });

/** A server that takes JSON-RPC at any path would run the request that these members make of a REST body. */
const misplaced: Reader = (_json, _named, field) => {
  throw invalid(`${quote(field)} belongs in the envelope of a JSON-RPC request`);
};

/** Whatever the operation, since a lenient server may take an ID from where A2A has none. */
const PARAMETERS = {
  ...IDS,
  ...PUSH,
  id: id('tasks'),
  tenant: id('tenants'),
  message,
  // The message's name in the Protocol Buffers of 0.3.
  request: message,
  configuration: objectOf(PUSH),
  jsonrpc: misplaced,
  method: misplaced,
};

/** The Protocol Buffers of 0.3 call a task `tasks/ID`. */
const taskName = id('tasks', 'tasks/');

export const readParameters = objectOf({
  ...PARAMETERS,
  name: (json, named, field) => {
    if (typeof json.value === 'string' && json.value.startsWith('tasks/')) taskName(json, named, field);
  },
});

export const readAboutTask = objectOf({ ...PARAMETERS, name: taskName });

/**
 * Some servers also split a query at `;`, and read `id[]` or `message.taskId` as members of `id` and `message`.
 * `fixed` are the keys in the endpoint's own query, which may choose among several agents.
 */
export function readQuery(query: string, read: Reader, named: Named, fixed: string[]): void {
  for (const [key, value] of new URLSearchParams(query.replaceAll(';', '&'))) {
    const name = /[^.[\]\s]+/.exec(key)?.[0] ?? '';
    if (fixed.some((own) => looseSpellingOf(own) === looseSpellingOf(name) || own === key))
      throw invalid(`The guard sets ${quote(name)} itself, so leave it out of the query`);
    read(JsonSpan.parse(JSON.stringify({ [name]: name === key ? value : false })), named, 'the query');
  }
}
