/** Carries what one person typed over to a record that another has changed meanwhile. */
import { sameJson } from '../../core/encoding/json.js';
import { type Difference, differences } from '../audit/differences.js';

export type FormValues = Record<string, unknown>;

/** How a field holds a list, so that two people's changes to it can both stand. */
export interface ListField<Value> {
  /** One text for each item. Items with the same text are the same. */
  texts(value: Value): string[];
  /** Whether another order is another value. */
  ordered?: boolean;
  /** The value with just these items, each of which is in one of `sources`. */
  from(texts: string[], sources: Value[]): Value;
}

export type ListFields<Values> = { [Name in keyof Values]?: ListField<Values[Name]> };

/** The items of a list that was typed with spaces or commas. */
export function wordsIn(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** A set that is typed as text, and shown with `separator` between its items. */
export function wordList(separator = ' ', texts: (text: string) => string[] = wordsIn): ListField<string> {
  return { texts, from: (items) => items.join(separator) };
}

/** An array whose order counts, such as an issuer's rules. */
export function itemList<Item>(textOf: (item: Item) => string): ListField<Item[]> {
  return {
    ordered: true,
    texts: (items) => items.map(textOf),
    from: (texts, sources) =>
      texts.map((text) => sources.flat().find((item) => textOf(item) === text) as Item),
  };
}

/** A value as it is compared and shown. */
function plain(value: unknown, list: ListField<unknown> | undefined): unknown {
  if (!list) return typeof value === 'string' ? value.trim() || null : (value ?? null);
  return list.ordered ? list.texts(value) : [...new Set(list.texts(value))].sort();
}

/** The members of `after` that differ from those of `before`. */
export function changesIn<Values extends FormValues>(
  before: Values,
  after: Values,
  lists: ListFields<Values>,
): Partial<Values> {
  const isChanged = (name: string): boolean => {
    const list = lists[name] as ListField<unknown> | undefined;
    return !sameJson(plain(before[name], list), plain(after[name], list));
  };
  return Object.fromEntries(Object.entries(after).filter(([name]) => isChanged(name))) as Partial<Values>;
}

/** What they removed stays removed, and what they added goes where they put it. */
function mergeList<Value>(list: ListField<Value>, base: Value, mine: Value, theirs: Value): Value {
  const [before, now] = [list.texts(base), list.texts(theirs)];
  const merged = list.texts(mine).filter((text) => now.includes(text) || !before.includes(text));
  for (const [at, text] of now.entries())
    if (!before.includes(text) && !merged.includes(text)) merged.splice(at, 0, text);
  return list.from(merged, [mine, theirs]);
}

export interface FormConflict {
  /** What the other person changed. */
  theirs: Difference[];
  /** The fields in which saving would undo that. */
  overwritten: string[];
}

export function rebase<Values extends FormValues>(
  base: Values,
  mine: Values,
  theirs: Values,
  lists: ListFields<Values>,
): { values: Values; conflict: FormConflict } {
  const edited = changesIn(base, mine, lists);
  const values: FormValues = { ...theirs, ...edited };
  const disputed = changesIn(theirs, mine, lists);
  const conflict: FormConflict = { theirs: [], overwritten: [] };
  for (const name of Object.keys(changesIn(base, theirs, lists))) {
    // Both made the same change, or it is this person's own, whose reply was lost.
    if (!(name in disputed)) continue;
    const list = lists[name] as ListField<unknown> | undefined;
    const [was, is] = [base, theirs].map((side) => ({ [name]: plain(side[name], list) }));
    const found = differences(was as FormValues, is as FormValues);
    conflict.theirs.push(
      ...(found.length > 0 ? found : [{ field: name, removed: [], added: ['another order'] }]),
    );
    if (!(name in edited)) continue;
    if (list) values[name] = mergeList(list, base[name], mine[name], theirs[name]);
    if (!list || found.length === 0) conflict.overwritten.push(name);
  }
  return { values: values as Values, conflict };
}
