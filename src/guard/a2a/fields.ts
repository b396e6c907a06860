/**
 * Finds every ID in a request's parameters. Servers take several spellings of a field and differ on which
 * wins, so each spelling is read, and a field that is not known is refused: it could be one more.
 */
import { isObject } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';

export interface Named {
  tasks: string[];
  contexts: string[];
  /** Tasks that a message only refers to. */
  references: string[];
  messages: string[];
  tenants: string[];
}

export type Reader = (value: unknown, named: Named, field: string) => void;

export function nothingNamed(): Named {
  return { tasks: [], contexts: [], references: [], messages: [], tenants: [] };
}

export function noPushNotifications(): RegistryError {
  return new RegistryError(
    'forbidden',
    'Push notifications would outlive a revocation, so they are not allowed. Stream the task, or poll it.',
  );
}

const opaque: Reader = () => {};

const push: Reader = () => {
  throw noPushNotifications();
};

/** JavaScript's server would turn any other value into text, and `["x"]` into `x`. */
function id(kind: keyof Named): Reader {
  return (value, named, field) => {
    if (typeof value !== 'string') throw invalid(`${quote(field)} must be text`);
    if (value !== '') named[kind].push(value);
  };
}

function listOf(read: Reader): Reader {
  return (value, named, field) => {
    if (!Array.isArray(value)) throw invalid(`${quote(field)} must be a list`);
    for (const item of value) read(item, named, field);
  };
}

function objectOf(fields: Record<string, Reader>): Reader {
  const readers = new Map<string, Reader>();
  for (const [name, read] of Object.entries(fields)) {
    readers.set(name, read).set(
      name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      read,
    );
  }
  return (value, named, field) => {
    if (!isObject(value)) throw invalid(`${quote(field)} must be an object`);
    for (const [name, member] of Object.entries(value)) {
      const read = readers.get(name);
      if (!read) throw invalid(`The guard does not know the field ${quote(name)} in ${quote(field)}`);
      if (member !== null) read(member, named, name);
    }
  };
}

const message = objectOf({
  messageId: id('messages'),
  taskId: id('tasks'),
  contextId: id('contexts'),
  referenceTaskIds: listOf(id('references')),
  role: opaque,
  parts: opaque,
  metadata: opaque,
  extensions: opaque,
  // Of 0.3.
  kind: opaque,
  content: opaque,
});

const configuration = objectOf({
  acceptedOutputModes: opaque,
  historyLength: opaque,
  returnImmediately: opaque,
  taskPushNotificationConfig: push,
  // Of 0.3.
  blocking: opaque,
  pushNotificationConfig: push,
  pushNotification: push,
});

const tenant = id('tenants');

/** `request` is the message's name in the Protocol Buffers of 0.3. */
export const readSending = objectOf({ tenant, message, request: message, configuration, metadata: opaque });

export const readAboutTask = objectOf({
  tenant,
  id: id('tasks'),
  name: (value, named, field) =>
    id('tasks')(typeof value === 'string' ? value.replace(/^tasks\//, '') : value, named, field),
  historyLength: opaque,
  metadata: opaque,
});

export const readAboutCard = objectOf({ tenant });

export function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_request', `${cause}.`);
}
