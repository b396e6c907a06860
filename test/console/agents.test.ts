import { expect, it } from 'vitest';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { pair } from '../support/nodes.js';
import { downloaded, follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;

const CARD = {
  name: 'Contract translator',
  description: 'Translates contracts between French, German and English, and keeps their layout.',
  version: '2.1.0',
  supportedInterfaces: [
    { url: 'https://agents.globex.example/translator', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
    { url: 'javascript:alert(1)', protocolBinding: 'GRPC', protocolVersion: '1.0' },
  ],
  provider: { organization: 'Globex <b>Legal</b>', url: 'https://globex.example@other.example/' },
  iconUrl: 'http://127.0.0.1:1/icon.png',
  capabilities: { streaming: true },
  securitySchemes: {
    company: {
      oauth2SecurityScheme: {
        flows: {
          clientCredentials: { tokenUrl: 'https://id.globex.example/token', scopes: { translate: '' } },
        },
      },
    },
    key: { apiKeySecurityScheme: { location: 'header', name: 'X-Key' } },
  },
  securityRequirements: [{ schemes: { company: { list: ['translate'] } } }, { schemes: { key: {} } }],
  skills: [
    {
      id: 'translate:contract',
      name: 'Translate a contract',
      description: 'Clause by clause.',
      tags: ['legal'],
      examples: ['Put this lease into French'],
    },
    { id: 'translate:review', name: 'Review a translation', description: 'Lists doubtful terms.' },
    { id: 'payments:send', name: 'A skill that it does not hold' },
  ],
};

it('finds agents across partners, shows their cards, and names a partner that did not answer', async (context) => {
  const [acme, globex, initech] = await Promise.all([
    startLiveNode('acme.example'),
    startLiveNode('globex.example'),
    startLiveNode('initech.example', { lease: '3s' }),
  ]);
  await Promise.all([pair(acme, globex), pair(acme, initech)]);
  await globex.register('translator', { capabilities: ['translate:*'], metadata: { agent_card: CARD } });
  await acme.register('archivist', {
    metadata: { description: 'Files each signed contract.', agent_card: { name: 1 } },
  });
  await acme.register('deploy-bot');
  await initech.stop();
  await expect.poll(async () => (await acme.admin.peers.get(initech.org)).feed.live).toBe(false);

  const page = await openConsole(context, acme, 'find', REFUSED);
  await inspect(page, 'find-empty');
  await page.getByLabel('What should the agent do?').fill('translate a contract');
  await sees(page, 'initech.example did not answer');
  expect(await page.locator('h2 a').allInnerTexts()).toEqual(['translator@globex.example', 'archivist']);
  await page.getByText('A2A card').click();
  await sees(
    page,
    /Translate a contract.*OAuth 2.0 client credentials.*Requires company \(translate\), or key/s,
  );
  await inspect(page, 'find');

  await follow(page, 'translator@globex.example');
  await sees(page, /A2A card.*Contract translator.*javascript:alert\(1\).*Globex <b>Legal<\/b>/s);
  expect(await page.getByRole('main').innerText()).not.toMatch(/[{}]|does not hold/);
  expect(await page.locator('a[target], main img').allInnerTexts()).toEqual([
    'https://agents.globex.example/translator',
    'https://id.globex.example/token',
  ]);
  await inspect(page, 'agent-card');

  await follow(page, 'Federation');
  await sees(page, /initech.example\s+Down\s+since .*globex.example\s+Healthy\s+Both ways/s);
  await inspect(page, 'federation-lag');
  await page.goto(`${acme.url}/console/agents/archivist`);
  await sees(page, 'Its card is not valid');

  await page.goto(`${acme.url}/console/agents/unheard@initech.example`);
  await press(page, 'Suspend here…');
  await page.keyboard.type('Its node is down.\n');
  await sees(page, /Confirmed: it is suspended here.*At home\s+Not known/s);
});

it('registers an agent only with a key that was saved, and never sends that key', async (context) => {
  const acme = await startLiveNode('acme.example');
  await acme.register('taken');
  const page = await openConsole(context, acme, 'agents', REFUSED);
  const sent: string[] = [];
  page.on('request', (request) => sent.push(`${request.url()} ${request.postData()}`));
  const choose = (name: string, text: string) =>
    page
      .getByLabel('Choose the saved key file')
      .setInputFiles({ name, mimeType: 'text/plain', buffer: Buffer.from(text) });
  const register = page.getByRole('button', { name: 'Register', exact: true });

  await follow(page, 'Register an agent');
  await page.getByLabel('ID', { exact: true }).fill('taken');
  await page.getByLabel('Owner', { exact: true }).fill('finance');
  await page.getByLabel('Description').fill('Reads the ledger, à la carte.');
  await page.getByLabel('Capabilities (optional)').fill('mail:send, ledger:read');
  await page.getByLabel('Tags').fill('month end, ci');
  await page.getByLabel('Private.').check();
  const earlier = await downloaded(page, 'Make and save a key');
  const pem = await downloaded(page, 'Make and save a key');
  const key = await parsePrivateKey(Buffer.from(pem));
  expect(key.toPem()).toBe(pem);
  expect(await register.isDisabled()).toBe(true);
  await choose('earlier.pem', earlier);
  await sees(page, 'This is not the key that you just made');
  await choose('notes.txt', pem.replace(/.{4}\n-----END/, '\n-----END'));
  await sees(page, 'notes.txt cannot be used. The private key is damaged');
  expect(await register.isDisabled()).toBe(true);
  await choose('taken.pem', pem);
  await sees(page, 'The key is saved');

  await register.click();
  await expect.poll(() => page.getByRole('alert').innerText()).toContain('taken');
  await inspect(page, 'register');
  await page.getByLabel('ID', { exact: true }).fill('Ledger-Bot');
  await register.click();
  await sees(page, /ledger-bot\s+Active/);
  expect(await acme.admin.get('ledger-bot')).toMatchObject({
    public_key: key.publicKey,
    owner: 'finance',
    capabilities: ['mail:send', 'ledger:read'],
    tags: ['month end', 'ci'],
    visibility: 'private',
    metadata: { description: 'Reads the ledger, à la carte.' },
  });
  const seed = Buffer.from(key.toKeyObject().export({ format: 'jwk' }).d, 'base64url');
  const kept = await page.evaluate(() => JSON.stringify([{ ...sessionStorage }, { ...localStorage }]));
  expect(sent.join()).toContain(key.publicKey);
  for (const secret of [
    pem.split('\n')[1],
    ...['hex', 'base64', 'base64url'].map((form) => seed.toString(form)),
  ])
    expect(sent.join() + kept).not.toContain(secret);

  await follow(page, 'Agents');
  await page.setViewportSize({ width: 375, height: 800 });
  await sees(page, 'taken');
  expect(await page.getByLabel('Tag', { exact: true }).isVisible()).toBe(false);
  await press(page, 'Filters');
  await page.getByLabel('Tag', { exact: true }).fill('month end');
  await expect.poll(() => page.locator('tbody a').allInnerTexts()).toEqual(['ledger-bot']);
  await inspect(page, 'agents-filters');
  await page.getByLabel('Status').selectOption('Revoked');
  await follow(page, 'clear the filters');
  await page.getByLabel('Search').fill('taken');
  await expect.poll(() => page.locator('tbody a').allInnerTexts()).toEqual(['taken']);
});
