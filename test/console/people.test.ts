import { expect, it } from 'vitest';
import { systemClock } from '../../src/client/system-clock.js';
import { MINUTE } from '../../src/core/limits.js';
import { pair } from '../support/nodes.js';
import { doorAt, HOSTILE } from '../support/reported-calls.js';
import { startProvider, trust } from '../support/sign-in-provider.js';
import { downloaded, follow, inspect, openConsole, press, sees, signIn, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;
const FILES = 'https://files.acme.example/mcp';
const field = (page, label: string) => page.getByLabel(label, { exact: true });
const button = (page, name: string | RegExp) => page.getByRole('button', { name, exact: true });
const queryFor = (redirect_uri: string) =>
  new URLSearchParams({
    ...{ response_type: 'code', client_id: 'editor', redirect_uri, resource: FILES, state: 'a b&c' },
    ...{ code_challenge: 'c'.repeat(43), code_challenge_method: 'S256' },
  });

async function startScene(people?: object) {
  const time = { ahead: 0 };
  const clock = { ...systemClock, now: () => Date.now() + time.ahead, advance: () => {} };
  const node = await startLiveNode('acme.example', { reads: 'token', clock });
  const provider = await startProvider(node.url);
  await trust(node, { ...provider.entry, people });
  await node.register('planner');
  const service = { name: 'files', url: FILES, protocol: 'mcp', capabilities: ['files:*'] };
  await node.http('POST', '/v1/gateway/service', {
    token: node.token,
    body: { ...service, guard: 'the-only-guard-here' },
  });
  return { node, provider, time, site: { url: node.url, token: node.token, issuer: provider.url } };
}

it('asks a person for her consent, and shows her what acts for her', async (context) => {
  const { node, provider, time, site } = await startScene({ name: 'preferred_username', recheck: '30m' });
  const callback = `${provider.url}/callback`;
  await node.admin.apps.add({ id: 'editor', redirect_uris: [callback, 'editor://auth/back'] });
  await node.admin.grants.add({ to: 'app:*', acting_for: '*', capabilities: ['files:read'] });
  const page = await openConsole(context, site, '', REFUSED);
  await page.route(`${callback}?*`, (route) => route.fulfill({ body: 'Back in the app' }));
  const ask = (redirect = callback) => page.goto(`${node.url}/console/authorize?${queryFor(redirect)}`);
  const answer = async (name: string) => {
    await press(page, name);
    await sees(page, 'Back in the app');
    return Object.fromEntries(new URL(page.url()).searchParams);
  };

  await page.goto(`${node.url}/oauth/authorize?${queryFor(callback)}`);
  await sees(page, /Sign in as yourself.*is not a person's/s);
  await press(page, 'Sign in with staff');
  await press(page, 'visitor-1');
  await sees(page, /Let editor act for you\?.*visitor-1.*127\.0\.0\.1.*files:read.*30 days.*unverified/s);
  await inspect(page, 'authorize');

  // The press that gives the page the focus allows nothing, and neither does a key that is held.
  const { x, y } = await button(page, 'Allow').boundingBox();
  await page.clock.install();
  await page.clock.pauseAt(Date.now() + MINUTE);
  await page.evaluate(() => dispatchEvent(new Event('focus')));
  await page.mouse.click(x + 5, y + 5);
  for (let repeat = 0; repeat < 3; repeat++) {
    await page.clock.runFor(500);
    await page.keyboard.down('Enter');
  }
  await page.keyboard.up('Enter');
  expect(await button(page, 'Allow').isDisabled()).toBe(true);
  await page.clock.runFor(1000);
  expect(await button(page, 'Allow').isDisabled()).toBe(false);
  await page.clock.resume();
  expect(await answer('Deny')).toMatchObject({ error: 'access_denied', state: 'a b&c' });
  expect((await node.admin.people.get('visitor-1')).consents).toBe(0);

  await ask('https://elsewhere.example/');
  await sees(page, /cannot go on.*is not a redirect of the app editor/s);
  expect(await button(page, /Allow|Deny/).count()).toBe(0);
  await ask('editor://auth/back');
  await sees(page, /Returns to\s+editor:.*can claim its address/s);
  await ask();
  expect(await answer('Allow')).toMatchObject({ code: expect.any(String), iss: node.url });

  const { id: person } = await node.admin.people.get('visitor-1');
  await doorAt(node)([{ agent: 'app:editor', person, tool: 'read_file' }, { tool: 'for_nobody' }]);
  await page.goto(`${node.url}/console/`);
  await sees(page, /Role: none.*What acts for you.*app:editor.*files:\*.*What it did.*read_file/s);
  expect(await page.getByText('for_nobody').count()).toBe(0);
  expect(await page.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual(['Your page']);

  await press(page, 'Let an agent act for you…');
  await field(page, 'Agent').fill('planer');
  await field(page, 'May use').fill('crm:read');
  await press(page, 'Give consent');
  await page.locator('[data-field=to] [role=alert]').waitFor();
  await field(page, 'Agent').fill('planner');
  await press(page, 'Give consent');
  const token = await downloaded(page, 'Download');
  expect(`${await page.locator('.copyable pre').innerText()}\n`).toBe(token);
  await button(page, /^End the consent .* to app:editor/).click();
  await press(page, 'End');
  await sees(page, 'Confirmed: the consent to app:editor has ended');
  await field(page, 'Ended ones too').check();
  await sees(page, /planner.*Active.*app:editor.*Revoked/s);
  await inspect(page, 'own');
  await page.locator('[data-label="Time"] a').click();
  await sees(page, /for visitor-1.*Tool\s+read_file/s);
  await page.goto(`${node.url}/console/people`);
  await sees(page, 'This page needs a role');

  expect(provider.seen.renewals).toBe(0);
  time.ahead = 16 * MINUTE;
  await ask();
  await sees(page, 'Let editor act for you?');
  expect(provider.seen.renewals).toBe(1);
  provider.settings.refreshTokens = false;
  await press(page, 'Use another account');
  await press(page, 'on-call-1');
  await sees(page, 'Your sign-in is too old');
});

it('never skips or frames the consent page, and shows hostile text as text', async (context) => {
  const { node, provider, site } = await startScene({ name: 'preferred_username' });
  await pair(node, await startLiveNode('globex.example'));
  const name = '<img/src=x/id=injected><b>visitor</b>';
  const callback = `${provider.url}/callback`;
  await node.admin.apps.add({ id: 'editor', redirect_uris: [callback] });
  const start = `${node.url}/oauth/authorize?${queryFor(callback)}`;
  const page = await openConsole(
    context,
    { ...site, token: undefined },
    '',
    /Failed to load|frame-ancestors/,
  );
  const showsNoMarkup = async () => {
    expect(await page.locator('#injected, b, img[src^=x]').count()).toBe(0);
    const text = await page.locator('body').innerText();
    expect(['\x1b', '\u202e'].filter((control) => text.includes(control))).toEqual([]);
  };
  await page.route(`${callback}?*`, (route) => route.fulfill({ body: 'Back in the app' }));

  await page.goto(start);
  await press(page, 'Sign in with staff');
  await button(page, 'visitor-1').evaluate((choice, value) => choice.setAttribute('value', value), name);
  await press(page, 'visitor-1');
  await sees(page, `as ${name}`);
  await showsNoMarkup();
  await press(page, 'Allow');
  await sees(page, 'Back in the app');

  // She has consented once, and is asked again.
  const silent = await fetch(`${start}&prompt=none`, { redirect: 'manual' });
  expect(silent.headers.get('location')).toContain('error=interaction_required');
  await page.goto(start);
  await sees(page, /Let editor act for you\?.*Nothing yet/s);
  const { id: person } = await node.admin.people.get(name);

  await page.goto(`${node.url}/console/authorize?${queryFor(`https://elsewhere.example/${HOSTILE}`)}`);
  await sees(page, 'cannot go on');
  await showsNoMarkup();
  await inspect(page, 'authorize-refused');

  await doorAt(node)([{ agent: 'app:editor', person, tool: HOSTILE }]);
  await page.goto(`${node.url}/console/`);
  // Only a partner at which she has given a consent is asked for her calls.
  await press(page, 'Let an agent act for you…');
  await field(page, 'Agent').fill('planner');
  await field(page, 'May use').fill('crm:read');
  await field(page, 'At (optional)').fill('globex.example');
  await press(page, 'Give consent');
  await sees(page, 'Any service of globex.example');
  await page.reload();
  await sees(page, /If anything acted for you at globex.example.*<img src=x onerror.*<b>visitor/s);
  await showsNoMarkup();
  await inspect(page, 'own-hostile');

  // Any page of another origin will do as the framing one.
  await page.goto(`${provider.url}/jwks`);
  for (const address of [start, `${node.url}/console/authorize?${queryFor(callback)}`]) {
    await Promise.all([
      page.waitForEvent('console', (message) => message.text().includes('frame-ancestors')),
      page.evaluate((src) => {
        document.body.append(Object.assign(document.createElement('iframe'), { src }));
      }, address),
    ]);
  }
  expect(page.frames().filter((frame) => frame.url().startsWith(node.url))).toEqual([]);
});

it('lets an admin set up people and apps, and stop a person', async (context) => {
  const [{ node, site }, globex] = await Promise.all([startScene(), startLiveNode('globex.example')]);
  await pair(node, globex);
  const page = await openConsole(context, site, 'issuers/staff', REFUSED);
  await press(page, 'Edit people…');
  await page.getByLabel('Its subjects are people').check();
  await field(page, 'Name claim').fill('preferred_username');
  await field(page, 'Recheck').fill('12 hours');
  await press(page, 'Save');
  await sees(page, /Name claim\s+preferred_username.*Recheck\s+12h/s);

  await page.goto(`${node.url}/console/federation/peers/globex.example`);
  await field(page, 'Groups shown').fill('Sales, North\nfinance');
  await press(page, 'Save policy');
  await sees(page, 'This policy is saved');
  expect((await node.admin.peers.get(globex.org)).share_groups.sort()).toEqual(['Sales, North', 'finance']);

  await follow(page, 'Apps');
  await press(page, 'Add app…');
  await field(page, 'Start from').selectOption('Cursor');
  await inspect(page, 'app-add');
  await press(page, 'Add');
  await press(page, 'Edit…');
  await field(page, 'Redirects').fill('http://localhost:8787/callback\nhttp://localhost/mine');
  const { redirect_uris } = await node.admin.apps.get('cursor');
  await node.admin.apps.update('cursor', { redirect_uris: [...redirect_uris, 'http://localhost/theirs'] });
  await press(page, 'Save');
  await sees(page, 'someone else changed this');
  await press(page, 'Save');
  await press(page, 'Add grant…');
  expect((await node.admin.apps.get('cursor')).redirect_uris.sort()).toEqual(
    ['/mine', '/theirs', ':8787/callback'].map((end) => `http://localhost${end}`),
  );
  await field(page, 'May use').fill('files:read');
  await field(page, 'Acting for people').fill('group:on-call');
  await press(page, 'Add');
  await sees(page, /app:cursor.*files:read\s+Acting for group:on-call/s);
  await sees(page, /Latest calls.*None is recorded/s);
  await inspect(page, 'app');

  await press(page, 'Sign out');
  await press(page, 'Sign in with staff');
  await press(page, 'platform-1');
  await follow(page, 'Your page');
  await press(page, 'Let an agent act for you…');
  await field(page, 'Agent').fill('planner');
  await field(page, 'May use').fill('crm:read');
  await field(page, 'At (optional)').fill(globex.org);
  await press(page, 'Give consent');
  await sees(page, 'Any service of globex.example');
  const { id: person } = await node.admin.people.get('platform-1');
  await doorAt(node)([{ agent: 'app:cursor', person, tool: 'read_file' }]);

  await press(page, 'Use another account');
  await press(page, 'on-call-1');
  await follow(page, 'People');
  await sees(page, /platform-1\s+Active\s+platform\s+1/);
  await inspect(page, 'people');
  await field(page, 'Search').fill('platf');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);
  await follow(page, 'platform-1');
  await sees(page, /planner.*crm:read.*app:cursor\s+for platform-1/s);
  await press(page, 'Suspend…');
  await field(page, 'Reason').fill('Left the company');
  await press(page, 'Suspend');
  await sees(page, /Confirmed: no partner.*globex.example.*Nothing acts for this person/s);
  await inspect(page, 'person');
  await page.reload();
  const { entry } = JSON.parse(await downloaded(page, 'Download the receipt'));
  expect(entry).toMatchObject({ registry_action: 'person.suspend', reason: 'Left the company' });
  expect(await button(page, /Unsuspend|Erase/).count()).toBe(0);

  await press(page, 'Sign out');
  await signIn(page, node.token);
  await follow(page, 'Audit');
  await sees(page, /on-call-1 suspended platform-1.*platform-1 gave planner the consent cns_/s);
  await sees(page, /name claim\s+\+ preferred_username.*recheck\s+\+ 12h/s);
  await inspect(page, 'people-audit');
  await follow(page, 'platform-1');
  await press(page, 'Unsuspend…');
  await field(page, 'Reason').fill('A mistake');
  await press(page, 'Unsuspend');
  await sees(page, 'You lifted the suspension');
  await press(page, 'Erase…');
  await field(page, 'Type platform-1 to confirm').fill('platform-1');
  await press(page, 'Erase');
  await sees(page, /Erased.*Erasure/s);
  await expect.poll(() => page.locator('body').innerText()).not.toContain('platform-1');

  await follow(page, 'app:cursor');
  await press(page, 'Remove…');
  await field(page, 'Type cursor to confirm').fill('cursor');
  await press(page, 'Remove');
  await sees(page, 'No apps yet');
});
