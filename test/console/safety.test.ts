import { expect, it } from 'vitest';
import { verifyExport } from '../../src/log/verify.js';
import { hire } from '../delegation/cast.js';
import { pair } from '../support/nodes.js';
import { downloaded, follow, inspect, openConsole, press, sees, signIn, startLiveNode } from './browser.js';

const markup = (field: string) => `<img src=x id=injected><b>${field}</b>`;
const REFUSED = /Failed to load resource/;

it("shows markup as text, ours or a partner's, and exports a formula as text", async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  const fields = {
    owner: markup('owner'),
    ...{ tags: [markup('tag')], tools: [markup('tool')], models: [markup('model')] },
    metadata: {
      description: markup('description'),
      endpoint: 'javascript:alert(1)',
      [markup('name')]: { a: markup('value') },
    },
    reason: '=1+1,"x"',
    initiated_by: markup('claim'),
  };
  const [ours, theirs] = await Promise.all(
    [acme, globex].map((node) => hire(node, 'bot', ['deploy:*'], fields)),
  );
  await theirs.issue(ours, { task: { note: markup('task') } });
  await acme.anyone.setCapabilities('bot', { capabilities: ['more'], reason: markup('reason') }, ours);

  const page = await openConsole(context, acme);
  const shown = {
    '': ['reason'],
    agents: ['owner'],
    'agents/bot': ['owner', 'tag', 'tool', 'model', 'description', 'name', 'value', 'task', 'reason'],
    'agents/bot@globex.example': ['owner', 'tag', 'description', 'task'],
    approvals: ['reason'],
    'federation/peers/globex.example': ['owner', 'description'],
    audit: ['claim', 'reason'],
  };
  for (const [path, names] of Object.entries(shown)) {
    await page.goto(`${acme.url}/console/${path}`);
    for (const name of names) await sees(page, markup(name));
    expect(await page.locator('#injected, b, [href^="javascript"]').count(), path).toBe(0);
  }

  const lines = (await downloaded(page, 'Export JSON Lines')).split('\n');
  expect(await verifyExport(lines, { fingerprint: acme.node.fingerprint })).toMatchObject({
    entries: (await acme.entries()).length,
  });
  await page.getByLabel('Action starts with').fill('register');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);
  const rows = (await downloaded(page, 'Export CSV')).trim().split('\r\n');
  expect(rows).toEqual([expect.stringContaining('"reason"'), expect.stringContaining(`,"'=1+1,""x""",`)]);
});

it('gives a reader no controls, under a path prefix, until its token is revoked', async (context) => {
  const node = await startLiveNode('acme.example', { url: 'https://acme.example/registry', reads: 'token' });
  const key = await node.register('bot');
  await node.admin.setCapabilities('bot', { capabilities: [] });
  await node
    .client({ readAs: { agentId: 'bot', key } })
    .setCapabilities('bot', { capabilities: ['more'] }, { key });
  const { token } = await node.admin.tokens.create('viewer', 'reader');
  const url = `${node.url.replace(/\/registry$/, '')}/registry`;
  const page = await openConsole(context, { url }, 'agents/bot', REFUSED);
  await page.getByLabel('Token').fill('wrong');
  await press(page, 'Sign in');
  await sees(page, 'The token is unknown or revoked');
  expect(await page.getByRole('button').count()).toBe(1);
  await signIn(page, token);
  await sees(page, 'Timeline');
  const controls = page
    .getByRole('main')
    .locator('button, .button')
    .filter({ hasNotText: /^Filters$/ });
  expect(await controls.allInnerTexts()).toEqual([]);
  for (const [section, text] of [
    ['Approvals', /Adds\s+more/],
    ['Owners', 'No owners yet'],
  ]) {
    await follow(page, section);
    await sees(page, text);
    expect(await controls.allInnerTexts()).toEqual([]);
  }
  expect(page.url()).toBe(`${url}/console/owners`);
  expect(await page.evaluate(() => localStorage.length)).toBe(0);
  await node.admin.tokens.revoke('viewer');
  await sees(page, /Sign in to acme.example.*unknown or revoked/s);
});

it('refuses a log that was altered on the way', async (context) => {
  const node = await startLiveNode('acme.example');
  await node.register('bot');
  const page = await openConsole(context, node, 'audit', REFUSED);
  await page.context().route('**/v1/audit?after=*', async (route) => {
    const json = await (await route.fetch()).json();
    json.entries[2].signature = json.entries[1].signature;
    await route.fulfill({ json });
  });
  await press(page, 'Verify');
  await sees(page, "Not verified. Entry 2 is bad: the node's signature does not verify");
});

it('hides what it can no longer confirm, and recovers', async (context) => {
  const acme = await startLiveNode('acme.example');
  const globex = await startLiveNode('globex.example', { lease: '2s' });
  await pair(acme, globex);
  await Promise.all([acme.register('bot'), globex.register('bot')]);
  const page = await openConsole(context, acme, 'agents/bot@globex.example', REFUSED);
  await sees(page, 'Active');
  // A request that never ends gives no error, so only the lease can take the answer down.
  await page.route('**/v1/registry/bot%40*', () => {});
  await sees(page, 'out of date');
  expect(await page.getByRole('main').innerText()).not.toContain('Active');

  await page.goto(`${acme.url}/console/agents/bot`);
  await sees(page, /Live.*Active/s);
  await acme.stop();
  await sees(page, /Offline.*\nbot\s+Cannot reach a registry/s);
  expect(await page.getByRole('main').innerText()).not.toContain('Active');
  await inspect(page, 'disconnected');
  await acme.start();
  await sees(page, /Live.*Active/s);
});
