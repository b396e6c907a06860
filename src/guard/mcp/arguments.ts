/** Which arguments of a call a right may rest on, and the resources that they name. */
import type { RecordedWant } from '../../core/access/decision.js';
import { foldCase, type JsonSpan } from '../../core/encoding/json-span.js';
import { quote } from '../../core/errors.js';
import type { Rule } from '../rules.js';

const PLACEHOLDER = /\{([^{}]+)\}/g;

/** The resources of a call, or why it has none that a right could rest on. */
export type Resources = { names: string[]; whyNone?: undefined } | { names?: undefined; whyNone: string };

export function templatesOf({ resource = [] }: Rule): string[] {
  return [resource].flat();
}

export function argumentsReadBy(rule: Rule): string[] {
  return [...new Set(templatesOf(rule).flatMap(placeholdersIn))];
}

/** Why a server could read the argument `name` in another way than the guard does. With no name, any argument. */
export function whyAmbiguous(values: JsonSpan | undefined, name: string | undefined): string | undefined {
  if (!values) return undefined;
  if (name === undefined) return inWords('the arguments', values.whyAmbiguous());
  const folded = foldCase(name);
  const [first, second] = values.keys.filter((key) => key === '__proto__' || foldCase(key) === folded);
  const other = first === name ? second : first;
  if (other === name) return `the argument ${quote(name)} is given twice`;
  if (other !== undefined) return `a server could take ${quote(other)} for the argument ${quote(name)}`;
  return inWords(`the argument ${quote(name)}`, values.get(name)?.whyAmbiguous());
}

function inWords(what: string, cause: string | undefined): string | undefined {
  return cause && `${what} could be read in two ways (${cause})`;
}

/** A list gives one resource for each member. There may be at most `room` in all. */
export function resourcesOf(rule: Rule, values: JsonSpan | undefined, room: number): Resources {
  const choices = new Map<string, string[]>();
  for (const name of argumentsReadBy(rule)) {
    const texts = textsOf(values?.get(name));
    const whyNone = texts
      ? whyAmbiguous(values, name)
      : `${quote(name)} names the resource, so it must be given: as text, a whole number, or a list of them`;
    if (whyNone !== undefined) return { whyNone };
    choices.set(name, texts as string[]);
  }

  const names: string[] = [];
  for (const template of templatesOf(rule)) {
    const lists = placeholdersIn(template).map((name) => [name, choices.get(name) as string[]] as const);
    if (names.length + lists.reduce((count, [, texts]) => count * texts.length, 1) > room)
      return { whyNone: `it names more than ${room} resources. Split the call` };
    const combinations = lists.reduce<Map<string, string>[]>(
      (all, [name, texts]) => all.flatMap((chosen) => texts.map((text) => new Map(chosen).set(name, text))),
      [new Map()],
    );
    for (const chosen of combinations)
      names.push(template.replace(PLACEHOLDER, (_, name: string) => chosen.get(name) as string));
  }
  return { names };
}

/** Adds to `named` what `rule` puts in the record of a call with these `values`. */
export function recordedOf(
  named: RecordedWant,
  rule: Rule,
  values: JsonSpan | undefined,
  resources: Resources | undefined,
): RecordedWant {
  if (!values || (!resources && !rule.record)) return { ...named, resources: resources?.names };
  const isGiven = (name: string): boolean => values.keys.some((key) => foldCase(key) === foldCase(name));
  const listed = (rule.record ?? []).filter((name) => values.get(name) && !whyAmbiguous(values, name));
  return {
    ...named,
    resources: resources?.names,
    isPartial: resources?.whyNone !== undefined && argumentsReadBy(rule).some(isGiven),
    arguments:
      listed.length > 0
        ? Object.fromEntries(listed.map((name) => [name, values.get(name)?.value]))
        : undefined,
  };
}

function placeholdersIn(template: string): string[] {
  return [...new Set(Array.from(template.matchAll(PLACEHOLDER), ([, name]) => name as string))];
}

function textsOf(given: JsonSpan | undefined): string[] | undefined {
  const members = given && Array.isArray(given.value) ? given.items : [given];
  const texts = members.map((member) => {
    if (typeof member?.value === 'string') return member.value;
    return Number.isSafeInteger(member?.value) ? String(member?.value) : undefined;
  });
  return texts.length > 0 && texts.every((text) => text !== undefined) ? texts : undefined;
}
