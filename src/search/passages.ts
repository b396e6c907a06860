/** The text by which an agent is ranked, in passages, each marked with who can see it. */
import type { Described } from '../core/agent/filter.js';
import { servedCard, skillText } from '../core/card/card.js';
import { LIMITS } from '../core/limits.js';
import { spaced } from './stems.js';

export interface Passage {
  text: string;
  /** A partner sees the passage only if it is shown this capability. */
  capability?: string;
  /** No partner sees it. */
  staysHome?: true;
}

const SHARED_METADATA = new Set(['description', 'version', 'endpoint']);

interface PassageText {
  id: string;
  name: string | undefined;
  description: string;
  skills: { id: string; text: string }[];
}

/** For lists, which can be longer than all the metadata. Each is cut alone, so what is hidden crowds nothing out. */
const cut = (...texts: (string | undefined)[]): string => texts.join(' ').slice(0, LIMITS.rankedListLength);

function textOf(agent: Described): PassageText {
  const card = servedCard(agent);
  const descriptions = new Set([agent.metadata.description, card?.description]);
  return {
    id: agent.agent_id.split('@')[0] as string,
    name: card?.name,
    description: [...descriptions].filter((text) => typeof text === 'string').join(' '),
    skills: (card?.skills ?? []).map((skill) => ({ id: skill.id, text: skillText(skill) })),
  };
}

export function passagesOf(agent: Described): Passage[] {
  const { owner, tags, capabilities, metadata, tools = [], models = [] } = agent;
  const { id, name, description, skills } = textOf(agent);
  const notes = Object.keys(metadata)
    .sort()
    .flatMap((key) =>
      typeof metadata[key] === 'string' && !SHARED_METADATA.has(key) ? [metadata[key]] : [],
    );
  return [
    { text: cut(id, name, owner, ...tags) },
    { text: description },
    ...capabilities.map((capability) => ({ text: capability.slice(0, LIMITS.rankedNameLength), capability })),
    ...skills.map(({ id, text }) => ({ text, capability: id })),
    { text: cut(...tools, ...models, ...notes), staysHome: true },
  ];
}

/** What an embedding model is given. It has nothing that a partner with `share: ["*"]` could not read. */
export function summaryOf(agent: Described): string {
  const { id, name, description, skills } = textOf(agent);
  const lines = [
    `${spaced(name ?? id)}: ${description}`,
    ...skills.map(({ text }) => text),
    [...agent.tags, ...agent.capabilities].join(' '),
  ];
  return lines.join('\n').trim().slice(0, LIMITS.embeddedLength);
}
