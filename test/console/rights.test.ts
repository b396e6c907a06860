import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { startIssuer } from '../support/issuer.js';
import { collect, pair, type TestNode } from '../support/nodes.js';
import { doorAt } from '../support/reported-calls.js';
import { downloaded, follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;
const PLANNER = 'planner@globex.example';

const textOf = (page: Page, panel: string) =>
  expect.poll(() => page.getByRole('region', { name: panel, exact: true }).innerText());
/** Any reader may ask for a receipt, so those are left out. */
const buttons = (page: Page) =>
  expect.poll(() =>
    page.getByRole('main').getByRole('button').filter({ hasNotText: 'receipt' }).allInnerTexts(),
  );

async function report(node: TestNode, agent_id: string, rows: [string, string, number][]) {
  const last_at = new Date().toISOString();
  const counts = rows.map(([capability, verdict, count]) => ({
    agent_id,
    capability,
    verdict,
    count,
    last_at,
  }));
  const { body } = await node.http('POST', '/v1/gateway/activity', { token: node.token, body: { counts } });
  expect(body.taken).toBe(rows.length);
}

async function startPartners() {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  await globex.register('planner', { capabilities: ['plan:trips'] });
  return { acme, globex };
}

it("shows what a partner's agent may do and has done, and changes its grants", async (context) => {
  const { acme, globex } = await startPartners();
  await globex.register('ci-1');
  await report(acme, PLANNER, [['mail:send', 'allowed', 40]]);
  const { grant_id } = await acme.admin.grants.add({
    to: 'plan*@globex.example',
    capabilities: ['files:*'],
    reason: 'The audit.',
  });
  await acme.admin.grants.add({
    to: 'ci-*@globex.example',
    capabilities: ['files:read'],
    holding: 'deploy:staging',
  });
  await report(acme, PLANNER, [
    ['files:read', 'allowed', 1200],
    ['files:read', 'cut', 3],
    ['files:write', 'allowed', 310],
    ['files:write', 'refused', 95],
    ['ledger:write', 'refused', 2000],
  ]);

  const page = await openConsole(context, acme, `agents/${PLANNER}`, REFUSED);
  await textOf(page, 'Rights here').toMatch(/plan:trips\s+Its own node's claim.*files:\*\s+A grant/s);
  await textOf(page, 'Activity').toMatch(
    /files:read.*1,200 allowed\s+3 cut off.*ledger:write.*2,000 refused/s,
  );
  const widths = await page.locator('.bar .good').evaluateAll((bars) => bars.map((bar) => bar.style.width));
  expect(widths).toEqual(['60%', '15.5%', '2%']);

  await press(page, 'Add grant…');
  await page.getByLabel('May use').fill('mail:send');
  await page.getByLabel('For (optional)').fill('2d');
  await page.getByLabel('Reason').fill('Trip notices.');
  await page.getByText('More limits').click();
  await page.getByLabel('Holding').fill('plan:trips');
  await page.getByLabel('Condition').fill('method ==');
  await press(page, 'Add');
  await page.getByRole('alert').waitFor();
  await inspect(page, 'grant-add');
  await page.getByLabel('Condition').fill('method == "POST"');
  await press(page, 'Add');
  await textOf(page, 'Rights here').toMatch(
    /mail:send\s+A grant\s+grt_\w+…\s+Ends in [12]\sd.*If method == "POST"/s,
  );
  const [added] = await collect(acme.admin.grants.list({ to: PLANNER }));
  expect(added).toMatchObject({
    capabilities: ['mail:send'],
    holding: 'plan:trips',
    reason: 'Trip notices.',
  });
  await inspect(page, 'agent-rights');

  // A call is a use of only the grant that allowed it.
  await doorAt(acme)([{ agent: PLANNER, capability: 'files:read', right: { source: 'grant', grant_id } }]);
  await follow(page, 'Grants');
  const lastUsed = (to: string) =>
    expect.poll(() => page.locator('tr', { hasText: to }).locator('[data-label="Last used"]').innerText());
  await sees(page, 'ci-*@globex.example');
  await lastUsed(PLANNER).toBe('No recorded use');
  await lastUsed('ci-*@').toBe('No recorded use');
  await lastUsed('plan*@').toMatch(/ago|just now/);
  await inspect(page, 'grants');
  await page.getByRole('button', { name: `Remove the grant of mail:send to ${PLANNER}` }).click();
  await inspect(page, 'grant-remove');
  expect((await acme.admin.grants.get(added.grant_id)).status).toBe('active');
  await press(page, 'Remove');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  await page.getByLabel('Show').selectOption('Ended ones too');
  await lastUsed(PLANNER).toBe('Removed');
});

it("suspends a partner's agent here only, and shows what the partner can do here", async (context) => {
  const { acme, globex } = await startPartners();
  await acme.admin.grants.add({ to: PLANNER, capabilities: ['files:read'] });
  await acme.admin.grants.add({ to: 'ci-*@globex.example', capabilities: ['files:*'] });
  await acme.register('bot');
  await acme.admin.grants.add({ to: 'bot', capabilities: ['mail:send'] });
  const page = await openConsole(context, acme, `agents/${PLANNER}`, REFUSED);
  await press(page, 'Suspend here…');
  await page.keyboard.type('Odd traffic.');
  await inspect(page, 'suspend-here');
  await press(page, 'Suspend');
  await sees(page, /Confirmed: it is suspended here.*None, because it is suspended/s);
  expect((await globex.admin.get('planner')).status).toBe('active');
  await inspect(page, 'agent-suspended-here');

  await follow(page, 'Federation');
  await sees(page, /Claims open doors\s+to everything\s+files:\*\s+files:read\s+by 2 grants/);
  await follow(page, 'globex.example');
  await textOf(page, 'What it can do here').toMatch(
    /open doors here.*by 2 grants.*Claims accepted\s+Everything/s,
  );
  await textOf(page, 'Suspended here').toMatch(PLANNER);
  await press(page, 'Test the link');
  await textOf(page, 'Link').toMatch(/Passed/);
  expect(await page.getByRole('main').innerText()).not.toMatch(/\blag\b/i);
  await inspect(page, 'peer-reach');
  await page.getByLabel('Accept', { exact: true }).fill('plan:*');
  await press(page, 'Save policy');
  await textOf(page, 'What it can do here').toMatch(/Claims accepted\s+plan:\*/);

  await follow(page, PLANNER);
  await press(page, 'Unsuspend here…');
  await page.keyboard.type('It was a test run.\n');
  await sees(page, 'You lifted the suspension here');
  expect((await acme.admin.get(PLANNER)).status).toBe('active');

  await follow(page, 'globex.example');
  await press(page, 'Withdraw trust…');
  await inspect(page, 'withdraw');
  await press(page, 'Withdraw');
  await expect.poll(async () => (await acme.admin.peers.get(globex.org)).we_trust).toBe(false);
});

it('lets a responder stop things, and offers nothing that widens', async (context) => {
  const { acme } = await startPartners();
  const key = await acme.register('bot');
  await acme.anyone.suspend('bot', { reason: 'Its own doing.' }, { key });
  const add = (n: number) => acme.admin.grants.add({ to: 'bot', capabilities: [`files:${n}`] });
  await Promise.all(Array.from({ length: 11 }, (_, n) => add(n)));
  const { token } = await acme.admin.tokens.create('on-call-1', 'responder');
  const page = await openConsole(context, { url: acme.url, token }, 'agents/bot');
  await page.getByRole('region', { name: 'Grants' }).getByRole('button', { name: 'Next page' }).click();
  const pager = ['First page', 'Previous page', 'Next page'];
  await buttons(page).toEqual(['Suspend…', 'Revoke…', ...pager, 'Remove…', ...pager]);
  await page.getByRole('button', { name: 'Remove the grant' }).click();
  await press(page, 'Remove');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  await press(page, 'Suspend…');
  await page.keyboard.type('A drill.\n');
  await buttons(page).toEqual(['Revoke…', ...pager, ...Array(10).fill('Remove…')]);
  expect((await acme.admin.get('bot')).suspension.by).toBe('responder');
  await inspect(page, 'agent-responder');

  await follow(page, 'Agents');
  await sees(page, PLANNER);
  expect(await page.getByText('Register an agent').count()).toBe(0);
  await follow(page, PLANNER);
  await press(page, 'Suspend here…');
  await page.keyboard.type('A drill.\n');
  await sees(page, /Confirmed: it is suspended here.*At home/s);
  await buttons(page).toEqual(['Pause partner…']);
});

it('lets a responder keep an agent suspended, unless that would cancel its revocation', async (context) => {
  const { acme } = await startPartners();
  const until = Date.now() + 3_600_000;
  await acme.register('bot');
  const key = await acme.register('doomed-bot');
  await acme.anyone.suspend('doomed-bot', { until, on_expiry: 'revoke' }, { key });
  for (const id of ['bot', PLANNER]) await acme.admin.suspend(id, { until });
  const { token } = await acme.admin.tokens.create('on-call-1', 'responder');
  const page = await openConsole(context, { url: acme.url, token }, 'agents/doomed-bot');
  await sees(page, 'No grant names this agent');
  await buttons(page).toEqual(['Revoke…']);
  for (const [id, button] of [
    ['bot', 'Suspend…'],
    [PLANNER, 'Suspend here…'],
  ]) {
    await follow(page, 'Agents');
    await follow(page, id);
    await press(page, button);
    await page.keyboard.type('Not solved yet.\n');
    await sees(page, 'Confirmed');
    expect((await acme.admin.get(id)).suspension.until).toBe(null);
  }
});

it("follows a change of a person's role, and shows no page to one who has none", async (context) => {
  const [node, issuer] = await Promise.all([startLiveNode('acme.example'), startIssuer()]);
  const rulesFor = (role: string) => ({ rules: [{ claims: { groups: 'on-call' }, role }] });
  await node.admin.issuers.add({
    ...{ id: 'company', url: issuer.url, audience: issuer.audience },
    ...rulesFor('responder'),
  });
  await node.register('bot');
  const token = await issuer.sign({ groups: ['on-call'] });
  const page = await openConsole(context, { url: node.url, token }, 'agents/bot', /status of 40[13]/);
  await buttons(page).toEqual(['Suspend…', 'Revoke…']);
  await node.admin.issuers.update('company', rulesFor('reader'));
  await sees(page, 'Role: reader');
  await buttons(page).toEqual([]);
  await node.admin.issuers.update('company', { rules: [] });
  await sees(page, /Sign in to acme.example\s+No rule of the issuer company/);
  await node.admin.issuers.update('company', rulesFor('reader'));
  await sees(page, 'Role: reader');
});

it("shows an owner its agents' requests first, and lets it manage only those agents", async (context) => {
  const [{ acme }, issuer] = await Promise.all([startPartners(), startIssuer()]);
  const post = async (path: string, body: object) =>
    expect((await acme.http('POST', path, { token: acme.token, body })).status).toBe(201);
  await post('/v1/owners', { id: 'finance', type: 'team', capabilities: ['ledger:*'] });
  const rules = [{ claims: { groups: 'finance' }, role: 'owner', owner: 'finance' }];
  await post('/v1/issuers', { id: 'company', url: issuer.url, audience: issuer.audience, rules });
  for (const [id, owner, wanted] of [
    ['ledger-bot', 'finance', 'ledger:write'],
    ['greedy-bot', 'finance', 'deploy:production'],
    ['deploy-bot', 'platform', 'ledger:read'],
  ]) {
    const key = await acme.register(id, { owner, capabilities: [] });
    await acme.anyone.setCapabilities(id, { capabilities: [wanted] }, { key });
  }
  const token = await issuer.sign({ groups: ['finance'] });
  const page = await openConsole(context, { url: acme.url, token }, 'approvals');
  const requests = () => expect.poll(async () => (await page.locator('h2 a').allInnerTexts()).sort());
  await requests().toEqual(['greedy-bot', 'ledger-bot']);
  await page.getByLabel('Agents', { exact: true }).selectOption("Everyone's");
  await requests().toEqual(['deploy-bot', 'greedy-bot', 'ledger-bot']);
  await sees(page, 'Your ceiling does not cover deploy:production');
  await inspect(page, 'approvals-owner');

  await press(page, 'Approve…');
  await inspect(page, 'approve');
  await press(page, 'Approve');
  await requests().toEqual(['deploy-bot', 'greedy-bot']);
  expect((await acme.admin.get('ledger-bot')).capabilities).toEqual(['ledger:write']);
  await press(page, 'Deny…');
  await press(page, 'Deny');
  await requests().toEqual(['deploy-bot']);
  await buttons(page).toEqual([]);
  await page.getByLabel('Show').selectOption('Denied');
  await requests().toEqual(['greedy-bot']);

  const onCall = await acme.admin.tokens.create('on-call-1', 'responder');
  await acme.client({ token: onCall.token }).suspend('greedy-bot', { reason: 'Under review.' });
  const edits = ['Capabilities…', 'Tags…', 'Visibility…', 'Card…', 'Owner…', 'Recover…'];
  for (const [id, offered] of [
    ['ledger-bot', ['Suspend…', 'Revoke…', ...edits]],
    ['greedy-bot', ['Revoke…', ...edits]],
    ['deploy-bot', []],
    [PLANNER, []],
  ]) {
    await follow(page, 'Agents');
    await follow(page, id);
    await sees(page, 'No grant names this agent');
    await buttons(page).toEqual(offered);
  }
  await follow(page, 'Agents');
  await follow(page, 'ledger-bot');
  await press(page, 'Owner…');
  await sees(page, 'The new owner must agree by signing with its key');
  await press(page, 'Cancel');
  await press(page, 'Capabilities…');
  await page.getByLabel('Capabilities', { exact: true }).fill('root:all');
  await sees(page, 'Only an admin can give it root:all');
  await press(page, 'Cancel');
  await follow(page, 'Agents');
  await follow(page, 'Register an agent');
  await page.getByLabel('ID', { exact: true }).fill('new-bot');
  const buffer = Buffer.from(await downloaded(page, 'Make and save a key'));
  await page
    .getByLabel('Choose the saved key file')
    .setInputFiles({ name: 'new-bot.pem', mimeType: 'text/plain', buffer });
  await press(page, 'Register');
  await sees(page, /new-bot\s+Active.*Owner\s+finance/s);
});
