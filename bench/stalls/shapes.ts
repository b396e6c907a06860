/** The costliest values that the limits allow. Each is costly in its own way. */
import { LIMITS } from '../../dist/core/limits.js';

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export const WORDS = ['alpha', 'bravo', 'charlie', 'delta', 'echo', 'foxtrot', 'golf', 'hotel'];
export const REASON = 'r'.repeat(LIMITS.textLength);
/** Room for a body's other members. */
const PAYLOAD_BYTES = LIMITS.bodyBytes - 16_000;

/** They differ only at the end, so that comparing two reads both whole. */
export const labels = (stem: string): string[] =>
  times(LIMITS.listItems, (index) => `${stem}-${index}`.padStart(240, '-'));

const DEEP = `${'x'.repeat(14)}:`.repeat(LIMITS.capabilitySegments - 1);

/** Patterns with every segment that is allowed, and a long start in common. */
export const patterns = (stem = 'c'): string[] =>
  times(LIMITS.listItems, (index) => `${DEEP}${stem}${index}.*`);

/** With no stem in common, so that each segment is an index term. */
export const scattered = (stem: string): string[] =>
  times(LIMITS.listItems, (index) => `${stem}${index}${DEEP}z`);

/** The most objects in the fewest bytes. */
export const emptyObjects = (bytes: number): object[] => times(Math.floor(bytes / 3), () => ({}));

/** 95 KB. The description repeats one word, so it is read to the end before the words that are looked for. */
export const WORDY = {
  capabilities: ['work:*'],
  tags: labels('tag'),
  metadata: { description: `${'a '.repeat(15_500)}${WORDS.join(' ')}` },
};

/** 32 KB, which take twenty times that once parsed. */
export const DENSE = {
  capabilities: ['work:*'],
  tags: ['dense'],
  metadata: { description: 'dense', state: emptyObjects(LIMITS.metadataBytes - 100) },
};

/** Every list full, and a card with as many skills as fit. */
export const CAPABLE = {
  capabilities: [...patterns().slice(1), 's*'],
  tools: labels('tool').slice(0, 200),
  models: labels('model').slice(0, 200),
  tags: ['capable', ...labels('tag').slice(0, 200)],
  metadata: {
    description: 'capable',
    agent_card: {
      name: 'Capable',
      description: 'It has many skills.',
      version: '1',
      supportedInterfaces: [
        { url: 'https://agent.example', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
      ],
      skills: times(1250, (index) => ({ id: `s${index}`, name: 'n' })),
    },
  },
};

/** Legal metadata, with a fault in each of the card's 16,000 skills. */
export const BROKEN_CARD = {
  capabilities: ['work:*'],
  tags: ['broken'],
  metadata: {
    description: 'broken',
    agent_card: { ...CAPABLE.metadata.agent_card, skills: times(16_000, () => 0) },
  },
};

const nested = (value: unknown): unknown => times(24, () => 0).reduce((inner: unknown) => [inner], value);

export const PAYLOADS = {
  'numbers 24 deep': nested(times(PAYLOAD_BYTES / 2, () => 0)),
  objects: nested(emptyObjects(PAYLOAD_BYTES)),
  keys: Object.fromEntries(
    times(PAYLOAD_BYTES / 9, (index) => [`k${(index * 7919).toString(36).slice(-3)}`, 0]),
  ),
  // Four whole numbers give the most spellings, and Python writes DEL in six bytes.
  'escapes in 17 spellings': [1, 2, 3, 4, '\x7f'.repeat(PAYLOAD_BYTES)],
};

/** A list that fills a body, and is refused for it. */
export const overlong = <T>(item: T): T[] =>
  times(Math.floor(PAYLOAD_BYTES / (JSON.stringify(item).length + 1)), () => item);
