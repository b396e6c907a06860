/** Finding agents. Index terms narrow a search; `matches` has the last word. Terms are stored data. */
import type { Query } from '../api/operations.js';
import type { AgentView } from '../api/replies.js';
import { filledFromCard, servedCard, skillText } from '../card/card.js';
import { eachWord, wordsIn } from '../encoding/words.js';
import { LIMITS } from '../limits.js';
import { isPattern, overlaps } from '../names/capabilities.js';
import type { Agent } from '../records.js';
import { nextDeadline, passDeadline } from './lifecycle.js';

export type Filter = Omit<Query<'listAgents'>, 'org' | 'limit' | 'cursor'>;

export const SHARED_TERM = 'shared';
export const PUBLIC_TERM = 'public';
/** The agent has more words than the index holds, so only its record tells whether it has one. */
const MORE_WORDS_TERM = 'more-words';
/** Each capability follows this, as it is held. */
export const HELD_PREFIX = 'capability=';
/** An agent that can act has one of these. */
export const CAN_ACT_TERMS: readonly string[] = ['status=active', 'status=rotating'];

/** `a:b:c` and `a:b:*` both give "", "a:" and "a:b:". */
function stemsOf(capability: string): string[] {
  const stems = [''];
  for (let at = capability.indexOf(':'); at >= 0; at = capability.indexOf(':', at + 1))
    stems.push(capability.slice(0, at + 1));
  return stems;
}

export type Described = Pick<
  AgentView,
  'agent_id' | 'owner' | 'tags' | 'capabilities' | 'metadata' | 'tools' | 'models'
>;

export function describedBy(agent: Agent): Described {
  return { ...agent, owner: agent.owner.id, metadata: filledFromCard(agent.metadata) };
}

/** The agent's distinct words. It reads only as far as the caller does. */
function* wordsOf(agent: Described): Generator<string> {
  const { agent_id, owner, tags, capabilities, metadata, tools = [], models = [] } = agent;
  const card = servedCard(agent);
  const sources = [
    agent_id.split('@')[0],
    owner,
    metadata.description,
    ...tags,
    ...capabilities,
    ...tools,
    ...models,
    // Sorted, because a record's members come back from the log in another order than they were sent in.
    ...Object.keys(metadata)
      .sort()
      .map((name) => metadata[name]),
    card?.name,
    card?.description,
    ...(card?.skills ?? []).map(skillText),
  ];
  const seen = new Set<string>();
  for (const source of new Set(sources)) {
    if (typeof source !== 'string') continue;
    for (const word of eachWord(source)) {
      if (seen.has(word)) continue;
      seen.add(word);
      yield word;
    }
  }
}

function wordTerms(agent: Described): string[] {
  const terms: string[] = [];
  for (const word of wordsOf(agent)) {
    if (terms.length === LIMITS.indexedWords) return [...terms, MORE_WORDS_TERM];
    terms.push(`word=${word}`);
  }
  return terms;
}

function hasWords(agent: Described, words: readonly string[]): boolean {
  const missing = new Set(words);
  if (missing.size === 0) return true;
  for (const word of wordsOf(agent)) if (missing.delete(word) && missing.size === 0) return true;
  return false;
}

/** Every status that time alone can bring, so that a search is right before a deadline is logged. */
function statusesAhead(agent: Agent): string[] {
  const deadline = nextDeadline(agent);
  return [agent.status, ...(deadline ? statusesAhead(passDeadline(agent, deadline)) : [])];
}

export function termsOf(agent: Agent): string[] {
  const { capabilities } = agent;
  return [
    `now=${agent.status}`,
    ...statusesAhead(agent).map((status) => `status=${status}`),
    ...capabilities.map((held) => HELD_PREFIX + held),
    ...capabilities.filter(isPattern).map((held) => `pattern=${stemsOf(held).at(-1)}`),
    ...capabilities.flatMap(stemsOf).map((stem) => `under=${stem}`),
    `owner=${agent.owner.id}`,
    ...agent.tags.map((tag) => `tag=${tag}`),
    ...agent.tools.map((tool) => `tool=${tool}`),
    ...agent.models.map((model) => `model=${model}`),
    ...wordTerms(describedBy(agent)),
    ...(agent.reported_stale ? ['stale'] : []),
    ...(agent.visibility === 'private' ? [] : [SHARED_TERM]),
    ...(agent.visibility === 'public' ? [PUBLIC_TERM] : []),
  ];
}

/** An agent that holds anything overlapping `wanted` has one of these terms. So may others, if a `*` cuts a segment. */
export function capabilityTerms(wanted: string): string[] {
  const stems = stemsOf(wanted);
  const own = isPattern(wanted) ? `under=${stems.at(-1)}` : HELD_PREFIX + wanted;
  return [own, ...stems.map((stem) => `pattern=${stem}`)];
}

export function termsFor({
  capability = [],
  status,
  owner,
  tag = [],
  tool = [],
  model = [],
  stale,
  q = '',
}: Filter): string[][] {
  const exact = [
    ...(status ? [`status=${status}`] : []),
    ...(owner ? [`owner=${owner}`] : []),
    ...(stale ? ['stale'] : []),
    ...tag.map((value) => `tag=${value}`),
    ...tool.map((value) => `tool=${value}`),
    ...model.map((value) => `model=${value}`),
  ];
  // Text with no word in it finds nothing, not everything.
  if (q.trim() !== '' && wordsIn(q).length === 0) exact.push('word=');
  return [
    ...capability.map(capabilityTerms),
    ...exact.map((term) => [term]),
    ...wordsIn(q).map((word) => [`word=${word}`, MORE_WORDS_TERM]),
  ];
}

/** What a filter without words looks at. */
export type Facets = Pick<
  AgentView,
  'capabilities' | 'status' | 'owner' | 'stale' | 'tags' | 'tools' | 'models'
>;

export function matches(agent: AgentView, filter: Filter): boolean {
  return matchesFacets(agent, filter) && (!filter.q || hasWords(agent, wordsIn(filter.q)));
}

export function matchesFacets(agent: Facets, filter: Omit<Filter, 'q'>): boolean {
  const hasAll = (held: readonly string[] = [], wanted: readonly string[] = []): boolean =>
    wanted.every((value) => held.includes(value));
  return (
    (filter.capability ?? []).every((wanted) => agent.capabilities.some((held) => overlaps(held, wanted))) &&
    (filter.status === undefined || filter.status === agent.status) &&
    (filter.owner === undefined || filter.owner === agent.owner) &&
    (filter.stale === undefined || filter.stale === agent.stale) &&
    hasAll(agent.tags, filter.tag) &&
    hasAll(agent.tools, filter.tool) &&
    hasAll(agent.models, filter.model)
  );
}
