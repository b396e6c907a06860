/** Reads a guard's config file, which is YAML or JSON. Every refusal names its line. */
import { resolve } from 'node:path';
import { isMap, isScalar, isSeq } from 'yaml';
import { messageOf, quote, type RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { parseYamlList, readText, type YamlList } from '../../guard/yaml-list.js';
import { keyOf, parseName, type ServiceFlag, type ServiceFlags, serviceFlags } from './flags.js';

export interface ConfiguredService {
  flags: ServiceFlags;
  /** Makes an error that names the line on which the service starts. */
  refuse(detail: string): RegistryError;
}

/** `folder` is the file's own, from which its paths are found. */
export function parseConfig(text: string, folder: string): ConfiguredService[] {
  const file = parseYamlList(text, 'services', LIMITS.guardServices);
  if (file.items.length === 0) throw file.refuse(undefined, 'The list of "services" is empty. Add one.');
  const table = new Map(serviceFlags().map((row) => [keyOf(row), row]));
  const services: ConfiguredService[] = [];
  for (const item of file.items) {
    const flags = readService(item, table, file, folder);
    const refuse = (detail: string): RegistryError => file.refuse(item, detail);
    const clash = services.map((earlier) => clashOf(earlier.flags, flags)).find(Boolean);
    if (clash) throw refuse(clash);
    services.push({ flags, refuse });
  }
  return services;
}

function readService(
  item: unknown,
  table: Map<string, ServiceFlag>,
  file: YamlList,
  folder: string,
): ServiceFlags {
  const known = [...table.keys(), 'command'].join(', ');
  if (!isMap(item)) throw file.refuse(item, `A service is a map of ${known}.`);
  const given: Partial<ServiceFlags> = {};
  for (const pair of item.items) {
    const [key, value] = [String(pair.key), file.resolve(pair.value)];
    const refuse = (detail: string): RegistryError => file.refuse(pair.key, detail);
    const row = table.get(key);
    if (key === 'command') given.command = readCommand(value, refuse);
    else if (!row) throw refuse(`A service has no ${quote(key)}. It has ${known}.`);
    else {
      const texts = textsOf(value, key, row, refuse).map((text) =>
        row.kind === 'file' ? resolve(folder, text) : text,
      );
      Object.assign(given, { [row.option.attributeName()]: parseValue(texts, key, row, refuse) });
    }
  }
  const defaults = [...table.values()].map(({ option }) => [option.attributeName(), option.defaultValue]);
  const flags: ServiceFlags = { ...Object.fromEntries(defaults), ...given, folder };
  if (flags.protocol !== 'http') flags.refusals = given.refusals ?? 'results';
  try {
    flags.name ??= parseName(flags.capability?.replace(/:\*$/, '') ?? flags.for ?? '');
  } catch {
    throw file.refuse(item, 'The service needs a "name".');
  }
  return flags;
}

type RefuseValue = (detail: string) => RegistryError;

/** What would follow the flag, once for each time that it would be given. */
function textsOf(value: unknown, key: string, { kind }: ServiceFlag, refuse: RefuseValue): string[] {
  if (kind === 'pairs' && isMap(value))
    return value.items.map((pair) => `${pair.key}=${verbatim(pair.value, key, refuse)}`);
  const isList = (kind === 'list' || kind === 'pairs') && isSeq(value);
  return (isList ? value.items : [value]).map((one) => readText(one, key, refuse));
}

function parseValue(texts: string[], key: string, { option }: ServiceFlag, refuse: RefuseValue): unknown {
  try {
    return texts.reduce<unknown>((earlier, text) => option.parseArg?.(text, earlier) ?? text, undefined);
  } catch (error) {
    throw refuse(`"${key}": ${messageOf(error).replace(`${option.long}: `, '')}`);
  }
}

/** No shell reads it, so one line of text would have to be split by guesswork. */
function readCommand(value: unknown, refuse: RefuseValue): string[] {
  if (isSeq(value) && value.items.length > 0)
    return value.items.map((one) => verbatim(one, 'command', refuse));
  throw refuse('"command" is a list of the program and its arguments, as in [node, server.js].');
}

/** An argument or a variable may be empty, or have spaces at its ends. */
function verbatim(value: unknown, key: string, refuse: RefuseValue): string {
  return isScalar(value) ? String(value.value ?? '') : readText(value, key, refuse);
}

function clashOf(earlier: ServiceFlags, { name, host, port }: ServiceFlags): string | undefined {
  if (earlier.name === name) return `Another service is named ${name}. Give each its own "name".`;
  if (port !== 0 && earlier.port === port && earlier.host === host)
    return `${earlier.name} has port ${port} already. Give each service its own "port".`;
  return undefined;
}
