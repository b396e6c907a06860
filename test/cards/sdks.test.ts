/** Both official SDKs, unmodified, read the cards that a node serves for its own agents and a partner's. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { AgentCard } from '@a2a-js/sdk';
import { DefaultAgentCardResolver } from '@a2a-js/sdk/client';
import { expect, it } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { needs } from '../support/needs.js';
import { startPair } from '../support/nodes.js';
import { CARD, SECURED, verifyAt } from './samples.js';

const here = new Workspace();

const params = {
  none: null,
  list: [],
  text: '',
  half: 0.5,
  large: 1e21,
  10: 'ten',
  9: 'nine',
  é: '\u2028😀',
};
const CARDS = [
  ...Object.values(SECURED),
  { ...CARD, capabilities: { extensions: [{ uri: 'urn:x', params }] } },
];
const REQUIRED = [
  [['bearer']],
  [['key', 'oidc'], []],
  [['oauth'], ['oauth-clientCredentials']],
  [['Bearer']],
  [],
];

async function serveAll() {
  const { acme, globex } = await startPair();
  for (const node of [acme, globex]) {
    for (const [at, agent_card] of CARDS.entries())
      await node.register(`bot-${at}`, { capabilities: ['audit:*'], metadata: { agent_card } });
  }
  const ids = ['', `@${globex.org}`].flatMap((org) => CARDS.map((_card, at) => `bot-${at}${org}`));
  return { acme, ids };
}

it("JavaScript's verifies each, and sees every requirement", async () => {
  const { acme, ids } = await serveAll();
  const required = [];
  for (const id of ids) {
    const card = await new DefaultAgentCardResolver().resolve(`${acme.url}/v1/registry/${id}/`);
    await verifyAt(acme, card.securitySchemes ? AgentCard.toJSON(card) : card);
    required.push((card.securityRequirements ?? []).map(({ schemes }) => Object.keys(schemes ?? {}).sort()));
  }
  expect(required).toEqual([...REQUIRED, ...REQUIRED]);
  expect((await acme.admin.card(ids.at(-1))).capabilities.extensions[1].params).toEqual(params);
});

it("Python's verifies each, finds nothing that A2A requires missing, and sends a credential", async (context) => {
  const python = resolve('.venv/agents/bin/python');
  needs(context, `a2a-sdk in ${python}`, existsSync(python));
  const { acme, ids } = await serveAll();
  const { stdout, stderr } = await here.spawn(python, [resolve('test/cards/read_card.py'), acme.url, ...ids])
    .ended;
  expect(stderr).toBe('');
  const seen = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(seen.map(({ requires }) => requires)).toEqual([...REQUIRED, ...REQUIRED]);
  expect(seen.map(({ sends }) => sends.length)).toEqual([1, 1, 1, 1, 0, 1, 1, 1, 1, 0]);
});
