/**
 * Finds every ID in a request's parameters, and puts the upstream's in its place. Servers take both spellings of a
 * field and differ on which wins, so both are read. A judged field that is repeated, or spelt in a third way, is
 * refused. No other field is looked at.
 */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan, looseSpellingOf } from '../../core/encoding/json-span.js';
import { quote } from '../../core/errors.js';
import { invalid, noPushNotifications } from './errors.js';
import type { CallerIds } from './ids.js';

/** What one request names. */
export class Named {
  /** The upstream's IDs of the tasks that it is about. */
  readonly tasks: string[] = [];
  readonly messages: string[] = [];
  readonly tenants: string[] = [];
  /** The first ID that is not the caller's. With one, the request must be refused. */
  foreign: { kind: string; id: string } | undefined;

  constructor(private readonly ids: CallerIds) {}

  /** Gives what the upstream must see in its place. A reference is a task that a message only refers to. */
  add(kind: 'task' | 'reference' | 'context' | 'message' | 'tenant', id: string): string {
    if (kind === 'message' || kind === 'tenant') {
      this[`${kind}s`].push(id);
      return id;
    }
    const inside = kind === 'context' ? this.ids.upstreamContext(id) : this.ids.upstreamTask(id);
    if (inside === undefined) this.foreign ??= { kind: kind === 'context' ? kind : 'task', id };
    if (kind === 'task') this.tasks.push(inside ?? id);
    return inside ?? id;
  }
}

/** Gives the JSON that goes upstream. */
export type Reader = (json: JsonSpan, named: Named, field: string) => string;

const push: Reader = () => {
  throw noPushNotifications();
};

/** JavaScript's server would turn any other value into text, and `["x"]` into `x`. */
function id(kind: Parameters<Named['add']>[0], prefix = ''): Reader {
  return ({ value, source }, named, field) => {
    if (typeof value !== 'string') throw invalid(`${quote(field)} must be text`);
    if (value === '') return source;
    const kept = value.startsWith(prefix) ? prefix : '';
    const inside = kept + named.add(kind, value.slice(kept.length));
    return inside === value ? source : JSON.stringify(inside);
  };
}

function listOf(read: Reader): Reader {
  return (json, named, field) => {
    if (!Array.isArray(json.value)) throw invalid(`${quote(field)} must be a list`);
    return json.withItems(json.items.map((item) => read(item, named, field)));
  };
}

function objectOf(fields: Record<string, Reader>): Reader {
  const judged = new Map(
    Object.entries(fields).map(([name, read]) => [looseSpellingOf(name), { name, read }]),
  );
  return (json, named, field) => {
    if (!isObject(json.value)) throw invalid(`${quote(field)} must be an object`);
    const seen = new Set<string>();
    const changes: Record<string, string> = {};
    for (const key of json.keys) {
      if (key === '__proto__') throw invalid(`The key "__proto__" is not allowed in ${quote(field)}`);
      const { name, read } = judged.get(looseSpellingOf(key)) ?? {};
      if (name === undefined || !read) continue;
      if (key !== name && key !== snakeCased(name)) throw invalid(`Spell ${quote(key)} as ${quote(name)}`);
      if (seen.has(key)) throw invalid(`The key ${quote(key)} appears twice in ${quote(field)}`);
      seen.add(key);
      const member = json.get(key) as JsonSpan;
      const inside = member.value === null ? member.source : read(member, named, key);
      if (inside !== member.source) changes[key] = inside;
    }
    return Object.keys(changes).length > 0 ? json.with(changes) : json.source;
  };
}

function snakeCased(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

const IDS = { taskId: id('task'), contextId: id('context'), referenceTaskIds: listOf(id('reference')) };
/** The last two are of 0.3. */
const PUSH = { taskPushNotificationConfig: push, pushNotificationConfig: push, pushNotification: push };

const message = objectOf({ ...IDS, messageId: id('message') });

/** A server that takes JSON-RPC at any path would run the request that these members make of a REST body. */
const misplaced: Reader = (_json, _named, field) => {
  throw invalid(`${quote(field)} belongs in the envelope of a JSON-RPC request`);
};

/** Whatever the operation, since a lenient server may take an ID from where A2A has none. */
const PARAMETERS = {
  ...IDS,
  ...PUSH,
  id: id('task'),
  tenant: id('tenant'),
  message,
  // The message's name in the Protocol Buffers of 0.3.
  request: message,
  configuration: objectOf(PUSH),
  jsonrpc: misplaced,
  method: misplaced,
};

/** The Protocol Buffers of 0.3 call a task `tasks/ID`. */
const taskName = id('task', 'tasks/');

export const readParameters = objectOf({
  ...PARAMETERS,
  name: (json, named, field) =>
    typeof json.value === 'string' && json.value.startsWith('tasks/')
      ? taskName(json, named, field)
      : json.source,
});

export const readAboutTask = objectOf({ ...PARAMETERS, name: taskName });

/**
 * Some servers also split a query at `;`, and read `id[]` or `message.taskId` as members of `id` and `message`.
 * `fixed` are the keys in the endpoint's own query, which may choose among several agents.
 */
export function readQuery(query: string, read: Reader, named: Named, fixed: string[]): string {
  return query.replace(/[^&;]+/g, (pair) => {
    const [[key, value] = ['', '']] = new URLSearchParams(pair);
    const name = /[^.[\]\s]+/.exec(key)?.[0] ?? '';
    if (fixed.some((own) => looseSpellingOf(own) === looseSpellingOf(name) || own === key))
      throw invalid(`The guard sets ${quote(name)} itself, so leave it out of the query`);
    const json = JsonSpan.parse(JSON.stringify({ [name]: name === key ? value : false }));
    const inside = read(json, named, 'the query');
    return inside === json.source ? pair : `${name}=${encodeURIComponent(JSON.parse(inside)[name])}`;
  });
}
