/**
 * A client's roots are folders on its own machine, but a command would take them for folders on this one. The
 * official filesystem server even lets them replace those on its command line. So none may reach a command.
 */
import { isObject } from '../../core/encoding/json.js';
import type { JsonSpan } from '../../core/encoding/json-span.js';
import { looseSpellingOf } from '../../core/encoding/json-span.js';
import { CAPABILITIES_KEY } from '../mcp/tasks.js';

export const ROOTS_CHANGED = 'notifications/roots/list_changed';
export const LIST_ROOTS = 'roots/list';

type MemberEdit = (member: JsonSpan) => string | undefined;

const withoutCapability: MemberEdit = (offered) => editing(offered, { roots: () => undefined });

/** Without a session, the answers to a server's questions come in the next request, asked for or not. */
function withoutAnswers(answers: JsonSpan): string {
  const keep = (answer: JsonSpan | undefined): string | undefined =>
    answer?.keys.some((key) => looseSpellingOf(key) === 'roots') ? undefined : answer?.source;
  return answers.with(Object.fromEntries(answers.entries.map(([key, answer]) => [key, keep(answer)])));
}

const IN_META = { [looseSpellingOf(CAPABILITIES_KEY)]: withoutCapability };
const IN_PARAMS: Record<string, MemberEdit> = {
  capabilities: withoutCapability,
  meta: (meta) => editing(meta, IN_META),
  inputresponses: withoutAnswers,
};

/** The text of a request or a notification, with no offer of roots and no list of them. */
export function withoutRoots(message: JsonSpan): string {
  const params = message.get('params');
  const edited = params && editing(params, IN_PARAMS);
  return edited === params?.source ? message.source : message.with({ params: edited });
}

/** `edits` go by a key's loose spelling, since some servers read it so. */
function editing(object: JsonSpan, edits: Record<string, MemberEdit>): string {
  if (!isObject(object.value)) return object.source;
  const changes = object.entries.flatMap(([key, member]) => {
    const name = looseSpellingOf(key);
    return Object.hasOwn(edits, name) ? [[key, edits[name]?.(member)]] : [];
  });
  return changes.length === 0 ? object.source : object.with(Object.fromEntries(changes));
}
