/** The files of `apply`: lists of entries with the API's own fields. Each entry remembers its place. */
import { z } from 'zod';
import { GrantName, GrantRequest } from '../access/grants.js';
import { AGENT_REQUESTS } from '../agent/requests.js';
import { AgentId } from '../api/fields.js';
import { NewOwner, NewPeer, NewWebhook } from '../api/requests.js';
import { explain } from '../api/wording.js';
import { digest } from '../encoding/bytes.js';
import { isObject, type JsonObject } from '../encoding/json.js';
import { quote, RegistryError } from '../errors.js';
import { NewIssuer } from '../issuers/requests.js';
import { LIMITS } from '../limits.js';
import { NewApp } from '../people/requests.js';
import { type Located, readItems } from '../text/documents.js';

const ENTRIES = {
  owners: NewOwner.extend({ disabled: z.boolean().optional() }),
  issuers: NewIssuer.omit({ check: true }),
  apps: NewApp,
  peers: NewPeer.omit({ revision: true, suggested_by: true }).extend({ paused: z.boolean().optional() }),
  grants: GrantRequest.extend({ name: GrantName }),
  webhooks: NewWebhook,
  agents: AGENT_REQUESTS.register
    .pick({
      owner: true,
      capabilities: true,
      tools: true,
      models: true,
      tags: true,
      metadata: true,
      visibility: true,
    })
    .partial()
    .extend({ agent_id: AgentId }),
} as const;

export type ListName = keyof typeof ENTRIES;
export type EntryOf<List extends ListName> = z.output<(typeof ENTRIES)[List]>;
const LIST_NAMES = Object.keys(ENTRIES) as readonly ListName[];

/** A webhook's URL may hold a secret, and plans are printed in CI. So it goes by its host and a digest. */
export function webhookKey(url: string): string {
  return `${new URL(url).host.slice(0, 200)}#${digest(url).slice(-12)}`;
}

const KEYS: { readonly [List in ListName]: (entry: EntryOf<List>) => string } = {
  owners: ({ id }) => id,
  issuers: ({ id }) => id,
  apps: ({ id }) => id,
  peers: ({ org }) => org,
  grants: ({ name }) => name,
  webhooks: ({ url }) => webhookKey(url),
  agents: ({ agent_id }) => agent_id,
};

export interface SetupFile {
  /** For messages. */
  name: string;
  /** YAML or JSON. */
  text: string;
}

export interface Listed<List extends ListName = ListName> {
  key: string;
  entry: EntryOf<List>;
  /** As it was written, before the schema made its values normal. */
  written: JsonObject;
  /** Such as `acme.yaml, line 12`. `field` may have dots. */
  placeOf(field?: string): string;
}

export type Setup = { [List in ListName]: Map<string, Listed<List>> } & {
  /** The files that list nothing. */
  emptyFiles: string[];
};

export function refusalOf(problems: readonly string[]): RegistryError {
  const { length } = problems;
  const found = length === 1 ? problems[0] : `The files have ${length} problems.`;
  return new RegistryError('invalid_request', `${found} Nothing was changed.`, {
    ...(length > 1 && { problems: problems.slice(0, LIMITS.setupProblems) }),
  });
}

/** Throws with the problems of all the files. */
export function readSetup(files: readonly SetupFile[]): Setup {
  const lists = Object.fromEntries(LIST_NAMES.map((list) => [list, new Map()]));
  const setup = { ...lists, emptyFiles: [] } as unknown as Setup;
  const count = (): number => LIST_NAMES.reduce((sum, list) => sum + setup[list].size, 0);
  const problems: string[] = [];
  for (const { name, text } of files) {
    const before = count();
    try {
      for (const document of readItems(text.replace(/^\uFEFF/, ''), null))
        for (const problem of addDocument(setup, name, document)) problems.push(problem);
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      problems.push(`${name}${error.message.replace(/^(Line )?/, (line) => (line ? ', line ' : ': '))}`);
    }
    if (count() === before) setup.emptyFiles.push(name);
  }
  if (problems.length > 0) throw refusalOf(problems);
  return setup;
}

function* addDocument(setup: Setup, file: string, { value, lineOf }: Located): Generator<string> {
  const placeAt = (...path: string[]): string => `${file}, line ${lineOf(path)}`;
  const known = `A file has lists under ${LIST_NAMES.join(', ')}.`;
  if (!isObject(value)) return yield `${placeAt()}: ${known}`;
  for (const [list, entries] of Object.entries(value)) {
    if (!Object.hasOwn(ENTRIES, list)) yield `${placeAt(list)}: ${quote(list)} is not known here. ${known}`;
    else if (Array.isArray(entries))
      for (const [at, written] of entries.entries())
        yield* addEntry(setup, list as ListName, written, (...path) => placeAt(list, String(at), ...path));
    else if (entries !== null)
      yield `${placeAt(list)}: ${quote(list)} must be a list. Start each entry with "- ".`;
  }
}

function* addEntry<List extends ListName>(
  setup: Setup,
  list: List,
  written: unknown,
  placeAt: (...path: string[]) => string,
): Generator<string> {
  const { data, error } = ENTRIES[list].safeParse(written, { error: explain });
  if (error) {
    for (const issue of error.issues) {
      const path = issue.path.map(String);
      const stray = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
      const field = path.length > 0 ? `${quote(path.join('.'))}: ` : '';
      yield `${placeAt(...path, ...stray)}: ${field}${issue.message.replace(/\.?$/, '.')}`;
    }
    return;
  }
  const entry = data as EntryOf<List>;
  const key = KEYS[list](entry);
  const listed = setup[list] as Map<string, Listed<List>>;
  const first = listed.get(key);
  if (first)
    return yield `${placeAt()}: ${quote(key)} is among the ${list} already, at ${first.placeOf()}. Keep one.`;
  const placeOf = (field?: string): string => placeAt(...(field?.split('.') ?? []));
  listed.set(key, { key, entry, written: written as JsonObject, placeOf });
}
