/** What every form does when another admin, a reload or the network gets in its way. */
import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { DAY } from '../../src/core/limits.js';
import { collect, pair } from '../support/nodes.js';
import { inspect, openConsole, press, sees, signIn, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;
const PARTNER = 'the-research-and-development-division.of-a-partner-with-a-long-name.globex.example';

const field = (page: Page, label: string) => page.getByLabel(label, { exact: true });
const stored = (page: Page) => page.evaluate(() => JSON.stringify(sessionStorage));

function errorAt(page: Page, label: string) {
  return expect.poll(() =>
    field(page, label).evaluate((input) => {
      const described = document.getElementById(input.getAttribute('aria-describedby')?.split(' ')[0]);
      return input.ariaInvalid && input === document.activeElement ? described.textContent : '';
    }),
  );
}

/** The next such request reaches the node, and its reply is lost once `until` has resolved. */
function loseReply(page: Page, path: string, until?: Promise<void>) {
  let isLost = false;
  return page.route(`**${path}`, async (route) => {
    if (route.request().method() === 'GET' || isLost) return route.fallback();
    isLost = true;
    await route.fetch();
    await until;
    await route.abort();
  });
}

it("shows another admin's change to a peer, and never undoes it", async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode(PARTNER)]);
  await pair(acme, globex);
  const { peers } = acme.admin;
  await peers.update(PARTNER, { share: ['deploy:*', 'files:read'], accept: ['plan:*', 'pay:*'] });
  const page = await openConsole(context, acme, `federation/peers/${PARTNER}`, REFUSED);
  const sent: object[] = [];
  page.on('request', (request) => request.method() === 'PATCH' && sent.push(request.postDataJSON()));

  await field(page, 'Accept').fill('plan:*, pay:*, mail:send');
  await peers.update(PARTNER, { share: ['deploy:*'], accept: ['plan:*'] });
  await page.reload();
  await press(page, 'Save policy');
  await sees(page, /someone else changed this.*Share\s+− files:read\s+Accept\s+− pay:\*/s);
  expect(await field(page, 'Accept').inputValue()).toBe('plan:*, mail:send');
  expect((await peers.get(PARTNER)).accept).toEqual(['plan:*']);
  await inspect(page, 'form-conflict');
  await loseReply(page, `/v1/peers/${PARTNER}`);
  await press(page, 'Save policy');
  await sees(page, 'may have been made');
  await press(page, 'Save policy');
  await sees(page, 'This policy is saved');
  expect(sent.map(Object.keys)).toEqual(Array(3).fill(['accept', 'revision']));

  await page.goto(`${acme.url}/console/federation/pair`);
  await field(page, 'Their anchor').fill(`${globex.url}/console/agents?q=bot`);
  await press(page, 'Check anchor');
  await page.getByRole('checkbox').check();
  await page.reload();
  expect(await field(page, 'Share').inputValue()).toBe('deploy:*');
  await inspect(page, 'pairing-again');
  await press(page, `Trust ${PARTNER}`);
  await sees(page, 'Sharing policy');
  expect(await peers.get(PARTNER)).toMatchObject({
    url: globex.url,
    share: ['deploy:*'],
    accept: ['plan:*', 'mail:send'],
    trust_claims: true,
    share_calls: false,
  });
});

it('puts errors at their fields, keeps a draft, and makes a grant or an agent once', async (context) => {
  const node = await startLiveNode('acme.example');
  const page = await openConsole(context, node, 'agents/register', REFUSED);
  const key = PrivateKey.generate();
  const buffer = Buffer.from(JSON.stringify(key.toKeyObject().export({ format: 'jwk' })));
  await field(page, 'ID').fill('my bot');
  await field(page, 'Owner').fill('platform');
  await page
    .getByLabel('Choose the saved key')
    .setInputFiles({ name: 'bot.jwk', mimeType: 'text/plain', buffer });
  await press(page, 'Register');
  await errorAt(page, 'ID').toMatch(/^"my bot" is not an agent ID/);
  await page.getByLabel('ID', { exact: true }).fill('my-bot');
  await expect.poll(() => page.locator('[aria-invalid]').count()).toBe(0);
  await inspect(page, 'register-error');
  await field(page, 'ID').fill('bot');
  await loseReply(page, '/v1/registry/register');
  await press(page, 'Register');
  await sees(page, 'may have been made');
  await press(page, 'Register');
  await page.waitForURL('**/agents/bot');
  expect((await node.admin.get('bot')).public_key).toBe(key.publicKey);

  await press(page, 'Add grant…');
  await field(page, 'May use').fill('files:read');
  await field(page, 'For (optional)').fill('2 days');
  await field(page, 'Reason (optional)').fill(node.token);
  await page.getByText('More limits').click();
  await field(page, 'Holding').fill('a::b');
  expect(await stored(page)).not.toContain(node.token);
  await page.reload();
  expect(await field(page, 'Reason (optional)').inputValue()).toBe('');
  await press(page, 'Add');
  await errorAt(page, 'Holding').toMatch(/^"a::b" is not a capability/);
  await field(page, 'Holding').fill('');
  await field(page, 'To').fill('bot@nowhere.example');
  await press(page, 'Add');
  await errorAt(page, 'To').toMatch(/is not a peer.*The Federation page lists them/);
  await inspect(page, 'grant-error');
  await field(page, 'To').fill('bot');

  let giveUp = () => {};
  await loseReply(page, '/v1/grants', new Promise((resolve) => (giveUp = resolve)));
  await press(page, 'Add');
  await press(page, 'Cancel');
  for (let times = 0; times < 3; times++) await page.keyboard.press('Escape');
  await sees(page, 'too late to cancel');
  giveUp();
  await sees(page, 'may have been made');
  await page.reload();
  await sees(page, 'may have been made');
  await press(page, 'Add');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  const grants = await collect(node.admin.grants.list());
  expect(grants.map(({ until }) => Math.round((Date.parse(until) - Date.now()) / DAY))).toEqual([2]);
  expect(await stored(page)).not.toContain('files:read');
});

it("keeps a draft through a token's end, for that person alone", async (context) => {
  const node = await startLiveNode('acme.example');
  const { token: other } = await node.admin.tokens.create('second', 'admin');
  const page = await openConsole(context, node, 'agents/register', REFUSED);
  const endToken = async () => {
    await page.route('**/v1/whoami', (route) =>
      route.continue({ headers: { ...route.request().headers(), authorization: 'Bearer areg_ended' } }),
    );
    await page.reload();
    await sees(page, 'The token is unknown or revoked');
    await page.unrouteAll();
  };
  await field(page, 'ID').fill('half-typed');
  await endToken();
  await signIn(page, node.token);
  expect(await field(page, 'ID').inputValue()).toBe('half-typed');
  await endToken();
  await signIn(page, other);
  expect(await field(page, 'ID').inputValue()).toBe('');
  await field(page, 'ID').fill('half-typed');
  await press(page, 'Sign out');
  await expect.poll(() => stored(page)).not.toContain('half-typed');
});
