import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { differences } from '../../src/console/audit/differences.js';
import { sentenceOf } from '../../src/console/audit/sentences.js';
import { termsOf } from '../../src/console/audit/terms.js';
import { PrivateKey } from '../../src/core/crypto/ed25519.js';
import { LOG_ACTIONS } from '../../src/core/log/actions.js';
import { changeOf } from '../../src/core/log/entry.js';

const HOME = 'acme.example';
const textOf = (entry) =>
  sentenceOf(entry, HOME)
    .map((part) => part.text ?? part)
    .join('');

it.each(LOG_ACTIONS)('has a sentence for %s', (action) => {
  const text = textOf(changeOf(action, 'admin:root', []));
  expect(text).not.toContain(`did ${action}`);
  expect(text).not.toMatch(/[{}]/);
});

it('shows an action that it does not know by its code', () => {
  expect(textOf(changeOf('constructor', 'admin:root', []))).toBe('root did constructor');
});

it.each(['v1', 'v2', 'v3', 'v4'])('leaves no gap in a sentence about the stored log %s', (version) => {
  const lines = readFileSync(`test/fixtures/${version}/backup/log.jsonl`, 'utf8').trim().split('\n');
  for (const entry of lines.map((line) => JSON.parse(line))) {
    expect(LOG_ACTIONS).toContain(entry.registry_action);
    expect(textOf(entry)).toMatch(/^\S+( \S+)+$/);
  }
});

it("takes a person's name as text, and never as a template or a link", () => {
  const entry = { ...changeOf('revoke', 'oidc:company:agent:x', []), agent_id: 'bot' };
  expect(sentenceOf({ ...entry, authority: { name: '{agent}' } }, HOME)).toContainEqual({ text: '{agent}' });
  expect(sentenceOf(entry, HOME)).toContainEqual({ text: 'agent:x' });
});

it('finds what differs, at any depth, and nothing else', () => {
  const before = { tags: ['a', 'b'], same: ['x', 'y'], metadata: { size: 1, gone: true }, key: null };
  const after = { tags: ['b', 'c'], same: ['y', 'x'], metadata: { size: 2, constructor: [1] } };
  expect(differences(before, after)).toEqual([
    { field: 'tags', removed: ['a'], added: ['c'] },
    { field: 'metadata.size', removed: ['1'], added: ['2'] },
    { field: 'metadata.gone', removed: ['true'], added: [] },
    { field: 'metadata.constructor', removed: [], added: ['[1]'] },
  ]);
});

it('tells a card by its parts, and shows a change to any other', () => {
  const agent = { owner: { id: 'legal' }, public_key: PrivateKey.generate().publicKey };
  const terms = (metadata) => termsOf({ kind: 'agent', value: { ...agent, metadata } });
  const card = {
    ...{ name: 'Translator', description: 'Translates.', version: '1', capabilities: {} },
    supportedInterfaces: [
      { url: 'https://acme.example/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
    ],
    skills: [{ id: 'translate', name: 'Translate', description: 'Clause by clause.' }],
  };
  const added = differences(terms({}), terms({ agent_card: card }));
  expect(added.map(({ field, added }) => [field, ...added])).toEqual([
    ['card name', 'Translator'],
    ['card description', 'Translates.'],
    ['card addresses', 'https://acme.example/a2a'],
    ['card skills', 'translate'],
    ['card digest', expect.stringMatching(/^sha256:/)],
  ]);
  const changed = differences(terms({ agent_card: card }), terms({ agent_card: { ...card, version: '2' } }));
  expect(changed.map(({ field }) => field)).toEqual(['card digest']);
});

it.each([
  ['rotate.complete', 'agent:bot', 'bot retired its old key'],
  ['suspend', 'agent:bot', 'bot suspended itself'],
  ['suspend', 'owner:bot', 'bot suspended bot'],
])('words %s by %s', (action, actor, text) => {
  expect(textOf({ ...changeOf(action, actor, []), agent_id: 'bot' })).toBe(text);
});
