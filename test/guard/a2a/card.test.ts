/** The card that a guard serves, and the rights that its skills call for. */
import { expect, it } from 'vitest';
import { LIMITS } from '../../../src/core/limits.js';
import { startUpstream } from '../harness.js';
import { message, speaker, startScene } from './scene.js';
import { cardAt, skill, startJavaScriptServer } from './server.js';

const CARD = '/.well-known/agent-card.json';

async function says(caller) {
  const { status, body } = await caller.rpc('SendMessage', { message: message('done') });
  return `${status} ${body.missing ?? body.code ?? 'ok'}`;
}

it("gives the guard's address and scheme, and nothing that leads around it or is no longer true", async () => {
  const upstream = await startJavaScriptServer((url) => ({
    capabilities: { streaming: true, pushNotifications: true, extendedAgentCard: true },
    documentationUrl: `${url}/docs`,
    iconUrl: 'https://acme.example/icon.png',
    securitySchemes: { old: { httpAuthSecurityScheme: { scheme: 'basic' } } },
    skills: [{ ...skill('audit:code'), securityRequirements: [{ schemes: { old: { list: [] } } }] }],
    signatures: [{ protected: 'e30', signature: 'AAAA' }],
  }));
  const { guard, acme, visitor } = await startScene(upstream.url);
  const { body: card } = await speaker(guard.url).http('GET', CARD);
  const clientCredentials = {
    tokenUrl: `${acme.node.url}/oauth/token`,
    scopes: { 'audit:code': expect.any(String) },
  };
  expect(card).toEqual({
    ...cardAt(guard.url),
    iconUrl: 'https://acme.example/icon.png',
    supportedInterfaces: cardAt(guard.url).supportedInterfaces.slice(0, 4),
    capabilities: { streaming: true, pushNotifications: false, extendedAgentCard: true, extensions: [] },
    skills: [{ ...skill('audit:code'), examples: [], inputModes: [], outputModes: [] }],
    securitySchemes: {
      'agent-registry': { oauth2SecurityScheme: expect.objectContaining({ flows: { clientCredentials } }) },
    },
    securityRequirements: [{ schemes: { 'agent-registry': { list: ['audit:code'] } } }],
  });

  const planner = await visitor('planner');
  const extended = {
    ...card,
    name: 'Auditor, in full',
    // Here the server leaves empty lists out.
    capabilities: { ...card.capabilities, extensions: undefined },
    skills: [skill('audit:code')],
  };
  expect((await planner.rpc('GetExtendedAgentCard', {})).body).toEqual({
    jsonrpc: '2.0',
    id: 1,
    result: extended,
  });
  expect((await planner.http('GET', '/rest/extendedAgentCard')).body).toEqual(extended);
  expect((await speaker(guard.url).http('GET', '/rest/extendedAgentCard')).status).toBe(401);
});

it("serves a card of 0.3 to callers of either version, under the public URL's path", async () => {
  const { supportedInterfaces: _, ...common } = cardAt('');
  const old = {
    ...common,
    protocolVersion: '0.3.0',
    url: 'http://inside:9000/',
    additionalInterfaces: [{ url: 'inside:50051', transport: 'GRPC' }],
  };
  const upstream = await startUpstream((_request, response) => response.end(JSON.stringify(old)));
  const { guard } = await startScene(upstream.url, { publicUrl: 'https://acme.example/auditor' });
  const { body, text } = await speaker(guard.localUrl).http('GET', `/auditor${CARD}`, undefined, {
    'a2a-version': '',
  });
  const url = 'https://acme.example/auditor/';
  expect(body).toMatchObject({
    url,
    supportedInterfaces: [{ url, protocolBinding: 'JSONRPC', protocolVersion: '0.3.0' }],
    securitySchemes: { 'agent-registry': { type: 'oauth2' } },
    security: [{ 'agent-registry': ['audit:code', 'audit:books'] }],
  });
  expect(text).not.toContain('inside');
});

it("needs the right to every skill of the registered card, or failing that of the upstream's", async () => {
  const { acme, clock, visitor } = await startScene((await startJavaScriptServer()).url);
  const [some, all] = [
    await visitor('some', ['audit:code']),
    await visitor('all', ['audit:code', 'audit:books']),
  ];
  expect([await says(some), await says(all)]).toEqual(['403 audit:books', '200 ok']);

  const agent_card = cardAt('https://acme.example', { skills: [skill('audit:code'), skill('audit:tax')] });
  await acme.admin.update('auditor', { metadata: { agent_card } });
  clock.advance(LIMITS.a2aCardMs);
  const taxman = await visitor('taxman', ['audit:code', 'audit:tax']);
  expect([await says(all), await says(taxman)]).toEqual(['403 audit:tax', '200 ok']);

  await acme.admin.suspend('auditor', {}, { confirm: true });
  expect(await says(taxman)).not.toMatch(/^200/);
});

it('needs only the capability that it is given', async () => {
  const { visitor } = await startScene((await startJavaScriptServer()).url, { capability: 'hire' });
  expect([await says(await visitor('a', ['hire'])), await says(await visitor('b'))]).toEqual([
    '200 ok',
    '403 hire',
  ]);
});

it.for([[[]], [[skill('audit:code'), skill('')]]])(
  'lets nobody in when the skills are %j',
  async ([skills]) => {
    const upstream = await startJavaScriptServer(() => ({ skills }));
    const { visitor } = await startScene(upstream.url);
    expect(await says(await visitor('planner', ['*']))).toBe('403 forbidden');
    expect(upstream.touched).toEqual([]);
  },
);

it('answers 502 while the upstream has no card, and serves once it has', async () => {
  let card = {};
  const upstream = await startUpstream((_request, response) => response.end(JSON.stringify(card)));
  const { guard, visitor } = await startScene(upstream.url);
  const planner = await visitor('planner');
  expect([(await planner.http('GET', CARD)).status, await says(planner)]).toEqual([502, '502 unreachable']);
  card = cardAt(upstream.url, { skills: [skill('Say "hello"\n')] });
  expect((await planner.http('GET', CARD)).status).toBe(200);
  // That skill cannot be named in a challenge.
  expect((await speaker(guard.url).rpc('GetTask', { id: 'x' })).status).toBe(401);
  expect(await says(planner)).toMatch(/^403/);
});

it("lets a web page, or a caller with a front proxy's password, read the card and the metadata and no more", async () => {
  const { guard } = await startScene((await startJavaScriptServer()).url);
  const headers = { origin: 'https://page.example', authorization: `Basic ${btoa('staff:password')}` };
  const ask = async (method: string, path: string) => {
    const reply = await fetch(guard.url + path, { method, headers });
    return `${reply.status} ${reply.headers.get('access-control-allow-origin')}`;
  };
  for (const path of [CARD, '/.well-known/agent.json', '/.well-known/oauth-protected-resource/rpc']) {
    const replies = await Promise.all(['GET', 'HEAD', 'OPTIONS', 'POST'].map((method) => ask(method, path)));
    expect(replies, path).toEqual(['200 *', '200 *', '204 *', '401 null']);
  }
  for (const method of ['OPTIONS', 'POST']) expect(await ask(method, '/rpc')).toBe('401 null');
  const challenge = (await fetch(`${guard.url}/rpc`, { headers })).headers.get('www-authenticate');
  expect(challenge).toMatch(/^Bearer resource_metadata=/);
});
