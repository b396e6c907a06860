import { AgentCard, canonicalizeAgentCard, verifyAgentCardSignature } from '@a2a-js/sdk';
import { DefaultAgentCardResolver } from '@a2a-js/sdk/client';
import { expect, it, vi } from 'vitest';
import { fetchCard } from '../../src/cli/entries/agent-card.js';
import { REGISTRY_EXTENSION } from '../../src/core/card/issue.js';
import { canonicalJson } from '../../src/core/encoding/json.js';
import { LIMITS } from '../../src/core/limits.js';
import { Workspace } from '../cli/harness.js';
import { startNode, startPair, type TestNode } from '../support/nodes.js';

const here = new Workspace();
// The SDK prints each signature that fails.
vi.spyOn(console, 'debug').mockImplementation(() => {});

const skill = (id: string) => ({ id, name: id, description: `Does ${id}`, tags: ['ci'] });
const CARD = {
  name: 'Déployeur',
  description: 'Deploys services',
  version: '1.2.0',
  supportedInterfaces: [
    { url: 'https://bot.example/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
  ],
  capabilities: { streaming: false },
  defaultInputModes: ['text/plain'],
  defaultOutputModes: ['text/plain'],
  skills: [skill('deploy:staging'), skill('rollback')],
};
const pathOf = (id: string) => `/v1/registry/${id}/.well-known/agent-card.json`;
const idsOf = (card) => card.skills?.map(({ id }) => id);
const resolve = (node: TestNode) => new DefaultAgentCardResolver().resolve(`${node.url}/v1/registry/bot/`);

const valuesIn = (value) =>
  typeof value === 'object' || value === '' ? Object.values(value ?? {}).flatMap(valuesIn) : [value];

function verify(node: TestNode, card) {
  return verifyAgentCardSignature(async (kid, jku) => {
    expect(jku).toBe(`${node.url}/.well-known/jwks.json`);
    const { body } = await node.http('GET', '/.well-known/jwks.json');
    return body.keys.find((key) => key.kid === kid);
  })(card);
}

it('registers from a file and from a URL, and the SDK resolves and verifies the card', async () => {
  const node = await here.serve('--data data --org acme.example');
  here.write('card.json', JSON.stringify(CARD));
  const site = await here.listen((_request, response) => response.end(JSON.stringify(CARD)));
  const { keys } = await (await fetch(`${node.url}/.well-known/jwks.json`)).json();
  const check = verifyAgentCardSignature(async (kid) => keys.find((key) => key.kid === kid));

  for (const [id, source] of Object.entries({ filed: 'card.json', fetched: `${site}/card.json` })) {
    const key = here.key(`${id}.pem`);
    const agent = await here.json(
      `register ${id} --data data --key ${id}.pem --owner platform --capability read --metadata a=b --agent-card ${source}`,
    );
    expect(agent.capabilities.toSorted()).toEqual(['deploy:staging', 'read', 'rollback']);
    expect(agent.metadata).toEqual({ a: 'b', agent_card: CARD });

    const card = await new DefaultAgentCardResolver().resolve(`${node.url}/v1/registry/${id}/`);
    expect(card).toMatchObject(CARD);
    expect(card.capabilities.extensions[0].params).toMatchObject({
      agent_id: id,
      org: 'acme.example',
      keys: [{ public_key: key.publicKey }],
    });
    await check(card);
    await expect(check({ ...card, name: 'Another' })).rejects.toThrow('No valid signatures');
  }
});

it('refuses a card that asks for a pattern, or has no address', async () => {
  here.key('bad.pem');
  const cards = {
    'skills.0.id': { ...CARD, skills: [skill('*')] },
    'has no address': { ...CARD, supportedInterfaces: undefined },
  };
  for (const [complaint, card] of Object.entries(cards)) {
    here.write('bad.json', JSON.stringify(card));
    const result = await here.run(
      'register bad --key bad.pem --owner platform --agent-card bad.json --dry-run',
    );
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(complaint) });
  }
});

it('bounds the size and the time of a fetch, and follows no redirect', async () => {
  const deadline = new AbortController();
  const site = await here.listen(({ url }, response) => {
    if (url === '/large') response.end(' '.repeat(LIMITS.bodyBytes + 1));
    else if (url === '/moved') response.writeHead(302, { location: '/large' }).end();
    else response.write('{', () => deadline.abort());
  });
  const get = (path: string) => fetchCard(new URL(site + path), undefined, deadline.signal);
  await expect(get('/large')).rejects.toMatchObject({ code: 'body_too_large' });
  await expect(get('/moved')).rejects.toThrow('answered 302');
  await expect(get('/stalled')).rejects.toThrow('did not answer in time');
});

it('advertises only the skills that the agent holds now', async () => {
  const node = await startNode();
  await node.register('bot', { capabilities: ['deploy:*'], metadata: { agent_card: CARD } });
  expect(idsOf(await resolve(node))).toEqual(['deploy:staging']);
  await node.admin.setCapabilities('bot', { capabilities: [] });
  const card = await resolve(node);
  expect(card.skills).toEqual([]);
  await verify(node, card);
});

it("signs every value that it serves, and lets no card forge the registry's part", async () => {
  const node = await startNode();
  const agent_card = {
    ...CARD,
    iconUrl: '',
    unknown: 1,
    provider: { organization: 'Acme', unknown: 1 },
    signatures: [{ protected: 'e30', signature: 'forged' }],
    capabilities: {
      extensions: [
        { uri: REGISTRY_EXTENSION, params: { org: 'forged' } },
        { uri: ` ${REGISTRY_EXTENSION.toUpperCase()}`, params: { org: 'forged' } },
        { uri: 'https://bot.example/x', required: false, params: { none: [{}, null, ''], zero: 0 } },
      ],
    },
    securitySchemes: {
      bearer: { httpAuthSecurityScheme: { scheme: 'Bearer', description: '' } },
      mtls: { mtlsSecurityScheme: {} },
      oauth: {
        oauth2SecurityScheme: {
          flows: {
            authorizationCode: {
              authorizationUrl: 'https://bot.example/auth',
              tokenUrl: 'https://bot.example/token',
              scopes: { deploy: '' },
              pkceRequired: false,
            },
          },
        },
      },
    },
    securityRequirements: [
      { schemes: { bearer: { list: [] } } },
      { schemes: { oauth: { list: ['deploy'] } } },
    ],
  };
  await node.register('bot', { metadata: { agent_card } });
  const { body, text } = await node.http('GET', pathOf('bot'));
  const { signatures, ...served } = body;
  expect(valuesIn(JSON.parse(canonicalizeAgentCard(body)))).toEqual(
    valuesIn(JSON.parse(canonicalJson(served))),
  );
  expect(signatures).toHaveLength(1);
  expect(text).not.toContain('forged');
  expect(Object.keys(body.securitySchemes).sort()).toEqual(['bearer', 'mtls', 'oauth']);
  expect(body.capabilities.extensions).toMatchObject([
    { uri: REGISTRY_EXTENSION, params: { org: node.org, required_schemes: [['bearer'], ['oauth']] } },
    { params: { zero: 0 } },
  ]);
  await verify(node, body);
  await verify(node, AgentCard.toJSON(await resolve(node)));
});

it('serves a card only while the agent can act, and has a valid one', async () => {
  const node = await startNode();
  await node.register('bot', { metadata: { agent_card: CARD } });
  const status = async () => (await node.http('GET', pathOf('bot'))).status;
  await node.admin.suspend('bot');
  expect(await status()).toBe(403);
  await node.admin.unsuspend('bot');
  expect(await status()).toBe(200);
  await node.admin.update('bot', { metadata: { agent_card: { name: 7 } } });
  expect(await status()).toBe(404);
  await node.admin.update('bot', { metadata: { agent_card: CARD } });
  await node.admin.revoke('bot');
  expect(await status()).toBe(403);
});

it("shows a stranger only public agents, and none of a partner's", async () => {
  const { acme, globex } = await startPair({ reads: 'token' });
  const metadata = { agent_card: CARD };
  const missing = await acme.http('GET', pathOf('bot'));
  await acme.register('bot', { metadata });
  expect((await acme.http('GET', pathOf('bot'), { token: acme.token })).status).toBe(200);
  await acme.admin.suspend('bot');
  expect(await acme.http('GET', pathOf('bot'))).toMatchObject({ status: 404, text: missing.text });

  await acme.register('open', { metadata, visibility: 'public' });
  expect((await acme.http('GET', pathOf('open'))).status).toBe(200);
  expect((await globex.http('GET', pathOf('open@acme.example'))).status).toBe(404);
  expect((await globex.http('GET', pathOf('open@acme.example'), { token: globex.token })).status).toBe(200);
});
