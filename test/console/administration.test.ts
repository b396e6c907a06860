import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { DAY } from '../../src/core/limits.js';
import { hire, verdict } from '../delegation/cast.js';
import { startIssuer } from '../support/issuer.js';
import { pair } from '../support/nodes.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;

const field = (page: Page, label: string) => page.getByLabel(label, { exact: true });
const sections = (page: Page) => page.getByRole('navigation').getByRole('link').allInnerTexts();

async function submit(page: Page, verb: string) {
  await page.getByRole('dialog').getByRole('button', { name: verb, exact: true }).click();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
}

it('adds owners with and without a key, changes one, and tells the story in the log', async (context) => {
  const node = await startLiveNode('acme.example');
  const page = await openConsole(context, node, 'owners', REFUSED);
  const sent: string[] = [];
  page.on('request', (request) => sent.push(request.postData() ?? ''));
  const [first, second] = [PrivateKey.generate(), PrivateKey.generate()];

  await press(page, 'Add owner…');
  await field(page, 'ID').fill('platform');
  await field(page, 'Ceiling').fill('deploy:*, files:read');
  await page.getByLabel('Public key').fill(first.toPem());
  await press(page, 'Add');
  await sees(page, 'private key, so it was not sent');
  expect(sent.join()).not.toContain('PRIVATE');
  await page.getByLabel('Public key').fill('nonsense');
  await press(page, 'Add');
  await sees(page, 'The key has 6 bytes');
  expect(await field(page, 'Ceiling').inputValue()).toBe('deploy:*, files:read');
  await inspect(page, 'owner-add');
  await page.getByLabel('Public key').fill(first.publicKey);
  await submit(page, 'Add');
  await press(page, 'Add owner…');
  await field(page, 'ID').fill('finance/<b>');
  await submit(page, 'Add');
  await sees(page, /finance\/<b>.*No key.*platform.*sha256:/s);
  await inspect(page, 'owners');
  await follow(page, 'finance/<b>');
  await sees(page, 'Add key…');

  await node.register('deploy-bot', { owner: 'platform' });
  await page.goBack();
  await follow(page, 'platform');
  await press(page, 'Change ceiling…');
  await field(page, 'Ceiling').fill('deploy:* mail:send');
  await sees(page, /− files:read\s+\+ mail:send/);
  await inspect(page, 'owner-ceiling');
  await submit(page, 'Save');
  await press(page, 'Change key…');
  await field(page, 'Public key').fill(second.publicKey);
  await inspect(page, 'owner-key');
  await submit(page, 'Save');
  await press(page, 'Disable…');
  await page.getByLabel('Reason').fill('The team was merged.');
  await submit(page, 'Disable');
  await sees(page, /Disabled.*Its agents.*deploy-bot/s);
  await inspect(page, 'owner');
  expect(await node.admin.owners.get('platform')).toMatchObject({
    capabilities: ['deploy:*', 'mail:send'],
    public_key: second.publicKey,
    disabled: true,
  });
  await press(page, 'Enable…');
  await submit(page, 'Enable');
  expect((await node.admin.owners.get('platform')).disabled).toBe(false);

  await follow(page, 'Overview');
  await sees(
    page,
    /− active\s+\+ disabled\s+The team was merged.*key\s+− sha256.*− files:read\s+\+ mail:send/s,
  );
  await follow(page, 'platform');
  await sees(page, 'Change ceiling…');
  await follow(page, 'deploy-bot');
  await sees(page, 'Timeline');
});

it('shows a new token once, offers its role only what it can use, and revokes it', async (context) => {
  const node = await startLiveNode('acme.example');
  const page = await openConsole(context, node, 'tokens', REFUSED);
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await press(page, 'Create token…');
  await field(page, 'Name').fill('admin');
  await field(page, 'Role').selectOption('responder');
  await field(page, 'Expires').selectOption('In 7 days');
  await press(page, 'Create');
  await sees(page, 'The name admin is taken');
  await inspect(page, 'token-create');
  await field(page, 'Name').fill('on-call-1');
  await submit(page, 'Create');
  await press(page, 'Copy the secret');
  await sees(page, /Copied.*admin \(yours\).*on-call-1\s+Active\s+Responder/s);
  await inspect(page, 'tokens');
  const token = await page.evaluate(() => navigator.clipboard.readText());
  const { role, expires_at } = (await node.http('GET', '/v1/whoami', { token })).body;
  expect([role, Math.round((Date.parse(expires_at) - Date.now()) / DAY)]).toEqual(['responder', 7]);
  await page.evaluate(() => Object.defineProperty(navigator, 'clipboard', { value: undefined }));
  await press(page, 'Copied the secret');
  await sees(page, 'Selected');
  expect(await page.evaluate((secret) => String(getSelection()).trim() === secret, token)).toBe(true);
  await press(page, 'Done');
  await expect.poll(async () => (await page.content()).includes(token)).toBe(false);

  const theirs = await openConsole(context, { url: node.url, token }, 'tokens', REFUSED);
  await sees(theirs, 'Your role cannot use this page');
  await inspect(theirs, 'not-allowed');
  expect(await sections(theirs)).toContain('Owners');
  expect((await sections(theirs)).join()).not.toMatch(/Tokens|Issuers|Federation/);
  await follow(theirs, 'Owners');
  await sees(theirs, 'No owners yet');
  expect(await theirs.getByRole('main').getByRole('button').count()).toBe(0);

  await press(page, 'Revoke on-call-1…');
  await submit(page, 'Revoke');
  await sees(page, /on-call-1\s+Revoked/);
  await sees(theirs, 'Sign in to acme.example');

  await field(theirs, 'Token').fill((await node.admin.tokens.create('edge', 'guard')).token);
  await theirs.keyboard.press('Enter');
  await sees(theirs, 'Your role cannot use this page');
  expect(await sections(theirs)).toEqual([]);
});

it('adds an issuer from the first steps, tests and edits its rules, names its people, and removes it', async (context) => {
  const [node, issuer] = await Promise.all([startLiveNode('acme.example'), startIssuer()]);
  await node.admin.owners.add({ id: 'platform', capabilities: ['deploy:*'] });
  const page = await openConsole(context, node, '', REFUSED);
  const rule = (number: number) => page.getByRole('group', { name: `Rule ${number}` });
  const within = (number: number, name: string) => rule(number).getByRole('button', { name }).click();
  const saved = async () => (await node.http('GET', '/v1/issuers/company', { token: node.token })).body;
  const jwt = await issuer.sign({ sub: 'u-17', preferred_username: 'on-call-1', groups: ['on-call'] });
  const test = async (text: string) => {
    await field(page, 'JWT').fill(text);
    await press(page, 'Test');
  };

  await sees(page, /Register an agent.*Let people sign in.*Pair with a partner/s);
  await inspect(page, 'first-steps');
  for (const [link, path] of [
    ['Open the form', 'agents/register'],
    ['Start pairing', 'federation/pair'],
  ]) {
    await follow(page, link);
    expect(page.url()).toBe(`${node.url}/console/${path}`);
    await page.goBack();
  }
  await follow(page, 'Add an issuer');
  await press(page, 'Add issuer…');
  await field(page, 'ID').fill('company');
  await field(page, 'URL').fill('http://sso.acme.example');
  await field(page, 'Audience').fill(issuer.audience);
  await field(page, 'If the claim').fill('sub');
  await field(page, 'Matches').fill('ci:*');
  await field(page, 'Role').selectOption('registrar');
  await field(page, 'Owner').fill('platform');
  await field(page, 'Agent IDs').fill('ci-*');
  await press(page, 'Add');
  await sees(page, 'Use https://');
  await inspect(page, 'issuer-add');
  await field(page, 'URL').fill(issuer.url);
  await submit(page, 'Add');
  await sees(page, /sub = ci:\*\s+Registrar\s+platform\s+ci-\*/);
  await test(jwt);
  await sees(page, /Refused.*No match\s+Rule 1, registrar: "sub" is "u-17"/s);

  await press(page, 'Edit rules…');
  await press(page, 'Add rule');
  await rule(2).getByLabel('If the claim').fill('groups');
  await rule(2).getByLabel('Matches').fill('on-call');
  await rule(2).getByLabel('Role').selectOption('responder');
  await within(2, 'Add claim');
  await rule(2).getByLabel('And the claim').fill('groups');
  await rule(2).getByLabel('Matches').last().fill('staff');
  await press(page, 'Save');
  await sees(page, 'Rule 2 names "groups" twice');
  await inspect(page, 'issuer-rules');
  await within(2, 'Drop claim');
  await within(2, 'Move up');
  await submit(page, 'Save');
  const { rules } = await saved();
  expect(rules.map(({ role }) => role)).toEqual(['responder', 'registrar']);
  await sees(page, /Responder.*Registrar/s);
  expect(await page.getByRole('main').innerText()).not.toContain('Refused');
  await test(jwt);
  await sees(page, /Accepted as responder, by rule 1.*on-call-1/s);
  await inspect(page, 'issuer');

  await press(page, 'Edit rules…');
  await within(2, 'Remove');
  await node.http('PATCH', '/v1/issuers/company', { token: node.token, body: { rules: rules.toReversed() } });
  await press(page, 'Save');
  await sees(page, /someone else changed this.*another order/s);
  await press(page, 'Cancel');
  await sees(page, /Registrar.*Responder/s);
  await press(page, 'Edit rules…');
  await within(1, 'Remove');
  await submit(page, 'Save');
  await press(page, 'Edit settings…');
  await page.getByLabel('Client ID').fill('console');
  await page.getByText('Scope and keys').click();
  await field(page, 'Key set (optional)').fill(JSON.stringify(issuer.jwks()));
  await inspect(page, 'issuer-settings');
  await submit(page, 'Save');
  expect(await saved()).toMatchObject({ client_id: 'console', jwks: issuer.jwks(), rules: [rules[0]] });

  await node.register('bot');
  await node.client({ token: jwt }).suspend('bot', { reason: 'A drill.' });
  await follow(page, 'Audit');
  await sees(page, /on-call-1 suspended bot\.\s+A drill\.\s+Receipt\s+oidc:company:u-17 as responder/);
  await sees(page, '+ 1. groups = on-call → responder');
  await inspect(page, 'audit-people');
  await field(page, 'Search').fill('on-call-1');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);

  await follow(page, 'Issuers');
  await inspect(page, 'issuers');
  await follow(page, 'company');
  await press(page, 'Remove…');
  await page.getByLabel('Type company').fill('company');
  await submit(page, 'Remove');
  await sees(page, 'No issuers yet');
  expect((await node.http('GET', '/v1/agents', { token: jwt })).status).toBe(401);
});

it("filters delegations, follows a chain, and revokes our own but not a partner's", async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  const [planner, builder, tester, buyer] = await Promise.all([
    ...['planner', 'builder', 'tester'].map((id) => hire(acme, id)),
    hire(globex, 'buyer'),
  ]);
  const root = await planner.issue(builder, { task: { release: '<b>2.4.1</b>' } });
  const child = await builder.issue(tester, { parent_token_id: root.token_id });
  const foreign = await buyer.issue(planner);
  const short = ({ token_id }) => token_id.slice(0, 12);
  const page = await openConsole(context, acme, 'delegations');
  const listed = () => expect.poll(() => page.locator('tbody td:first-child').allInnerTexts());

  await listed().toHaveLength(3);
  await inspect(page, 'delegations');
  await field(page, 'From').fill(buyer.id);
  await listed().toEqual([short(foreign)]);
  await follow(page, short(foreign));
  await sees(page, 'Only globex.example can revoke it');
  expect(await page.getByRole('main').getByRole('button').count()).toBe(0);

  await follow(page, 'Delegations');
  await field(page, 'To').fill('tester');
  await listed().toEqual([short(child)]);
  await follow(page, short(child));
  await follow(page, short(root));
  await sees(page, /It works now.*<b>2.4.1<\/b>/s);
  await inspect(page, 'delegation');
  await press(page, 'Revoke…');
  await page.getByLabel('Reason').fill('The release is off.');
  await submit(page, 'Revoke');
  await sees(page, /Revoked.*The release is off/s);
  expect(await verdict(acme, root)).not.toBe('valid');
  await page.goBack();
  await sees(page, 'It can never work again');

  await follow(page, 'Delegations');
  await field(page, 'Status').selectOption('revoked');
  await listed().toEqual([short(root)]);
});

it('leaves a phone its screen, with the menu and the filters a press away', async (context) => {
  const node = await startLiveNode('acme.example');
  await node.register('bot', { tags: ['old'], metadata: { description: 'Ships.', team: 'core' } });
  await node.admin.update('bot', { tags: ['new'], metadata: { description: 'Builds.', team: 'core' } });
  for (let at = 0; at < 50; at++) await node.admin.tokens.create(`script-${at}`, 'reader');
  const page = await openConsole(context, node);
  await page.setViewportSize({ width: 375, height: 800 });
  await press(page, 'Menu');
  await inspect(page, 'menu');
  await page.setViewportSize({ width: 375, height: 800 });
  await follow(page, 'Audit');
  await sees(page, 'admin created the token script-49');
  expect((await page.getByRole('banner').boundingBox()).height).toBeLessThan(64);
  expect((await page.getByRole('search').boundingBox()).height).toBeLessThan(80);
  await press(page, 'Next page');
  await sees(page, 'This node was created');
  await press(page, 'First page');
  await sees(page, 'script-49');

  await press(page, 'Filters');
  await field(page, 'Agent ID').fill('bot');
  await sees(
    page,
    /Filters \(1\).*admin updated bot\.\s+tags\s+− old\s+\+ new\s+metadata.description\s+− Ships.\s+\+ Builds./s,
  );
  expect(await page.getByRole('main').innerText()).not.toContain('metadata.team');
  await field(page, 'Action starts with').fill('revoke');
  await follow(page, 'clear the filters');
  await sees(page, 'script-49');
  await press(page, 'Verify');
  await sees(page, 'The log is valid');
  await press(page, 'Close');
  await expect.poll(() => page.getByRole('region', { name: 'Verification' }).count()).toBe(0);

  await press(page, 'Menu');
  await follow(page, 'Overview');
  await follow(page, 'active 1');
  expect(page.url()).toContain('agents?org=acme.example&status=active');
});
