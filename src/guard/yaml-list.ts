/** The form that a rules file and a config file share: YAML or JSON, with one list under one key. */
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter } from 'yaml';
import { quote, type RegistryError } from '../core/errors.js';
import { errorAt } from '../core/text/place.js';
import { parseYamlText } from '../core/text/yaml-file.js';

export type RefuseAt = (node: unknown, detail: string) => RegistryError;

export interface YamlList {
  items: unknown[];
  /** Makes an error that names the node's line. */
  refuse: RefuseAt;
  /** What an alias stands for, or any other node itself. */
  resolve(node: unknown): unknown;
}

export function parseYamlList(text: string, key: string, most: number): YamlList {
  const lineCounter = new LineCounter();
  // With the failsafe schema every value is text, so a tool named `no` or `1.10` stays as it was typed.
  const [first, second] = parseYamlText(text, { lineCounter, schema: 'failsafe', code: 'invalid_config' });
  const refuse: RefuseAt = (at, detail) => {
    const offset = (isNode(at) && at.range?.[0]) || 0;
    return errorAt({ line: lineCounter.linePos(offset).line || 1 }, detail, 'invalid_config');
  };
  if (second) throw refuse(second.contents, 'A second YAML document starts here. Keep one.');
  const contents = first?.contents;
  const list = isMap(contents) ? contents.get(key, true) : undefined;
  if (!first || !isMap(contents) || !isSeq(list))
    throw refuse(list ?? contents, `The file must have "${key}", with a list under it.`);
  const stray = contents.items.find(({ value }) => value !== list);
  if (stray) throw refuse(stray.key, `${quote(String(stray.key))} is not known here. Only "${key}" is.`);
  if (list.items.length > most) throw refuse(list.items[most], `A file may have at most ${most} ${key}.`);
  return { items: list.items, refuse, resolve: (node) => (isAlias(node) && node.resolve(first)) || node };
}

export function readText(value: unknown, name: string, refuse: (detail: string) => RegistryError): string {
  if (value && !isScalar(value))
    throw refuse(`"${name}" must be text. Quote one that starts with "{" or "*".`);
  const text = isScalar(value) ? String(value.value ?? '').trim() : '';
  if (text === '') throw refuse(`"${name}" is empty. Give it a value.`);
  return text;
}
