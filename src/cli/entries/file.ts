import { decodeText } from '../../core/encoding/bytes.js';
import { RegistryError } from '../../core/errors.js';
import { readItems } from '../../core/text/documents.js';
import { errorAt } from '../../core/text/place.js';
import { badInput } from '../exit.js';
import { type AgentDraft, readEntry } from './entry.js';

export type FiledDraft = AgentDraft & { line: number };

const MOST_PROBLEMS_SHOWN = 20;

/** Reads every entry of a file, or refuses the file and lists what is wrong with it. */
export function parseEntryFile(bytes: Uint8Array): FiledDraft[] {
  const drafts = new Map<string, FiledDraft>();
  const problems: RegistryError[] = [];
  for (const { value, lineOf } of readItems(decodeText(bytes))) {
    try {
      const draft = { ...readEntry(value), line: lineOf() };
      const { agent_id } = draft.fields;
      const earlier = drafts.get(agent_id);
      if (earlier) throw badInput(`${agent_id} is also the entry at line ${earlier.line}. Keep one.`);
      drafts.set(agent_id, draft);
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      problems.push(errorAt({ line: lineOf(String(error.extra.field ?? '').split('.')) }, error.message));
    }
  }
  refuseIfAny(problems);
  if (drafts.size === 0) throw badInput('There is no entry in it.');
  return [...drafts.values()];
}

export function refuseIfAny(problems: readonly RegistryError[]): void {
  const [first, second] = problems;
  if (!first) return;
  if (!second) throw first;
  throw new RegistryError('invalid_request', `${problems.length} entries are wrong, so none was sent.`, {
    problems: problems.slice(0, MOST_PROBLEMS_SHOWN).map(({ message }) => message),
  });
}
