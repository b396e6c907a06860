import { expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { caughtUp, resigned, signingKeyOf } from '../federation/scenes.js';
import { outcome, startPair } from '../support/nodes.js';
import { claimsOf, startRelayedPair } from '../support/relay.js';
import { AUDITOR, CARD, idsOf, OLD_CARD, skill, verifyAt } from './samples.js';

const ID = 'auditor@globex.example';
const FROM_CARD = {
  description: CARD.description,
  version: '2.0.0',
  endpoint: 'https://auditor.example/a2a',
};

it('shows a partner the card, and what the metadata leaves to it', async () => {
  const { acme, globex } = await startPair();
  await globex.register('auditor', AUDITOR);
  const metadata = { ...FROM_CARD, agent_card: CARD };
  expect((await acme.admin.get(ID)).metadata).toEqual(metadata);
  expect((await acme.admin.list({ org: globex.org })).agents[0].metadata).toEqual(metadata);
  expect((await globex.admin.get('auditor')).metadata).toEqual(metadata);
  expect((await globex.admin.entry('auditor')).metadata).toEqual(AUDITOR.metadata);

  const card = await acme.admin.card(ID);
  expect(card).toMatchObject(CARD);
  expect(card.capabilities.extensions[0].params).toMatchObject({
    agent_id: ID,
    org: globex.org,
    registry: acme.url,
    did: (await globex.http('GET', '/agents/auditor/did.json')).body.id,
  });
  await verifyAt(acme, card);
});

it('follows a change of card, and a revocation', async () => {
  const { acme, globex } = await startPair();
  await globex.register('auditor', AUDITOR);
  await acme.admin.card(ID);
  const agent_card = { ...OLD_CARD, url: 'https://new.example' };
  await globex.admin.update('auditor', { metadata: { description: 'Its own', secret: 1, agent_card } });
  await caughtUp(acme, globex);
  const { metadata } = await acme.admin.get(ID);
  expect(metadata).toMatchObject({ description: 'Its own', endpoint: 'https://new.example' });
  expect(metadata).not.toHaveProperty('secret');
  expect((await acme.admin.card(ID)).supportedInterfaces[0].url).toBe('https://new.example');

  await acme.admin.suspend(ID);
  expect(await outcome(acme.admin.card(ID))).toBe('agent_cannot_act');
  await acme.admin.unsuspend(ID);
  await globex.admin.revoke('auditor', {}, { confirm: true });
  expect(await outcome(acme.admin.card(ID))).toBe('agent_cannot_act');
});

it('tells a missing card from a missing agent, and a private one is missing', async () => {
  const { acme, globex } = await startPair();
  await globex.register('auditor', { ...AUDITOR, visibility: 'private' });
  await globex.register('plain');
  expect(await outcome(acme.admin.card(ID))).toBe('agent_not_found');
  await expect(acme.admin.card('plain@globex.example')).rejects.toMatchObject({
    code: 'not_found',
    message: expect.stringContaining('shares no valid A2A card'),
  });
});

it("answers an agent that reads with its key, where a stranger's reads are closed", async () => {
  const { acme, globex } = await startPair({ reads: 'token' });
  await globex.register('auditor', AUDITOR);
  const key = await acme.register('planner', AUDITOR);
  const planner = acme.client({ readAs: { agentId: 'planner', key } });
  for (const id of [ID, 'planner']) {
    expect(await outcome(acme.anyone.card(id))).toBe('agent_not_found');
    expect((await planner.card(id)).name).toBe('Auditor');
  }
});

it('sends no name of a skill that `share` hides, wherever the card has it', async () => {
  const { acme, globex, relay } = await startRelayedPair({ feed: false });
  await globex.admin.peers.update(acme.org, { share: ['audit:code'] });
  const scopes = { 'audit:code': 'Code', 'audit:tax': 'Tax', 'ledger.read': 'Ledger', openid: 'Sign in' };
  const tokenUrl = 'https://id.example/token';
  const agent_card = {
    ...CARD,
    capabilities: {
      extensions: [
        { uri: 'urn:agent-registry:a2a:identity:1', params: { capabilities: ['payroll'] } },
        {
          uri: 'https://prices.example',
          params: { by_id: { 'audit:tax': 9, 'audit:code': 1 }, list: [{ skill: 'audit:tax', price: 9 }] },
        },
      ],
    },
    securitySchemes: {
      oauth: { oauth2SecurityScheme: { flows: { clientCredentials: { tokenUrl, scopes } } } },
      ledgerKey: { apiKeySecurityScheme: { location: 'header', name: 'X-Ledger' } },
    },
    securityRequirements: [{ schemes: { oauth: { list: ['openid', 'audit:code', 'audit:tax'] } } }],
    skills: [
      skill('audit:code'),
      skill('audit:tax', {
        securityRequirements: [{ schemes: { oauth: { list: ['ledger.read'] }, ledgerKey: {} } }],
      }),
      skill('not-held'),
    ],
  };
  await globex.register('auditor', { ...AUDITOR, metadata: { agent_card } });
  const answers: string[] = [];
  relay.on.resolve = relay.on.search = async ({ forward }) => {
    const reply = await forward();
    answers.push(JSON.stringify(claimsOf(reply.body).body));
    return reply;
  };

  const card = await acme.admin.card(ID);
  expect((await acme.admin.list({ org: globex.org })).agents).toHaveLength(1);
  expect(answers).toHaveLength(2);
  expect(answers.join()).not.toMatch(/audit:tax|ledger[.K]|payroll|not-held/);
  expect(idsOf(card)).toEqual(['audit:code']);
  expect(card.securityRequirements).toEqual([{ schemes: { oauth: { list: ['openid', 'audit:code'] } } }]);
  expect(card.capabilities.extensions[1].params).toEqual({ by_id: { 'audit:code': 1 }, list: [] });
  for (const [q, found] of [
    ['code', 1],
    ['tax', 0],
  ] as const) {
    expect((await acme.admin.list({ org: globex.org, q })).agents).toHaveLength(found);
    expect((await acme.http('GET', `/v1/search?q=${q}`)).body.agents).toHaveLength(found);
  }
});

it('believes only the skills that `accept` and the capabilities cover', async () => {
  const { acme, globex, relay } = await startRelayedPair({ feed: false });
  await globex.register('auditor', AUDITOR);
  relay.on.resolve = resigned(await signingKeyOf(globex), ({ agent }) =>
    agent.metadata.agent_card.skills.push(skill('admin')),
  );
  expect(idsOf(await acme.admin.card(ID))).toEqual(['audit:code', 'audit:tax']);
  await acme.admin.peers.update(globex.org, { accept: ['audit:tax', 'admin'] });
  expect(idsOf(await acme.admin.card(ID))).toEqual(['audit:tax']);
  expect(idsOf((await acme.admin.get(ID)).metadata.agent_card)).toEqual(['audit:tax']);
});

const nested = (levels: number) => (levels === 0 ? 1 : { in: nested(levels - 1) });
const withParams = (params) => ({ ...CARD, capabilities: { extensions: [{ uri: 'urn:x', params }] } });

it.each([
  ['text', 'a card'],
  ['a pattern for a skill', { ...CARD, skills: [skill('audit:*')] }],
  ['too long', { ...CARD, description: 'é'.repeat(LIMITS.cardBytes / 2) }],
  ['too deep', withParams(nested(LIMITS.cardParamsDepth + 1))],
])("drops a partner's card that is %s, and keeps its agent", async (_name, card) => {
  const { acme, globex, relay } = await startRelayedPair({ feed: false });
  await globex.register('auditor', AUDITOR);
  relay.on.resolve = resigned(await signingKeyOf(globex), ({ agent }) => {
    agent.metadata = { agent_card: card };
  });
  expect((await acme.admin.get(ID)).metadata).toEqual({});
  expect(await outcome(acme.admin.card(ID))).toBe('not_found');
});

it('never lets a deep card spoil the feed', async () => {
  const { acme, globex } = await startPair();
  await globex.register('auditor', AUDITOR);
  await acme.admin.get(ID);
  for (const [levels, expected] of [
    [LIMITS.cardParamsDepth, 'ok'],
    [25, 'not_found'],
  ] as const) {
    await globex.admin.update('auditor', { metadata: { agent_card: withParams(nested(levels)) } });
    await caughtUp(acme, globex);
    expect(await outcome(acme.admin.card(ID))).toBe(expected);
  }
});

it('pages through more cards than one answer holds', async () => {
  const { acme, globex } = await startPair();
  // The description travels twice: in the card, and beside it.
  const metadata = { agent_card: { ...CARD, description: 'x'.repeat(31_000) } };
  const ids = Array.from({ length: 80 }, (_, at) => `a${at + 10}`);
  await Promise.all(ids.map((id) => globex.register(id, { ...AUDITOR, metadata })));
  const pages: string[][] = [];
  for (let cursor: string | undefined; pages.length === 0 || cursor; ) {
    const page = await acme.admin.list({ org: globex.org, cursor });
    pages.push(page.agents.filter((agent) => agent.metadata.agent_card).map(({ agent_id }) => agent_id));
    cursor = page.next_cursor;
  }
  expect(pages.length).toBeGreaterThan(1);
  expect(pages.flat()).toEqual(ids.map((id) => `${id}@${globex.org}`));
});
