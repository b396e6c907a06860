import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { HOUR } from '../../src/core/limits.js';
import { RULES, startProvider, trust } from '../support/sign-in-provider.js';
import { inspect, openConsole, PLAIN_HOST, press, sees, signIn, startLiveNode } from './browser.js';
import { age, alter, keptBy, keyCookie, sessionIn } from './vault.js';

const REFUSED = /Failed to load resource/;
const SIGNED_OUT = 'Sign in to acme.example';

async function anotherTab(first: Page, shows = 'Signed in as') {
  const tab = await first.context().newPage();
  await tab.goto(first.url());
  await sees(tab, shows);
  return tab;
}

/** Playwright keeps every page in front, so the page is told. */
function setHidden(tab: Page, hidden: boolean) {
  return tab.evaluate((value) => {
    Object.defineProperty(document, 'hidden', { value, configurable: true });
    document.dispatchEvent(new Event('visibilitychange'));
  }, hidden);
}

async function signedInAtIssuer(context, person = 'on-call-1') {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const provider = await startProvider(node.url);
  await trust(node, provider.entry);
  const page = await openConsole(context, { url: node.url, issuer: provider.url }, 'owners', REFUSED);
  await press(page, 'Sign in with staff');
  await press(page, person);
  await sees(page, 'Sign out');
  return { node, provider, page, endpoint: `${provider.url}/token` };
}

it('shares a pasted token on plain HTTP, and signs every tab out: hidden, stopped, deaf or left', async (context) => {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const url = node.url.replace('127.0.0.1', PLAIN_HOST);
  const page = await openConsole(
    context,
    { url },
    'tokens',
    /Failed to load resource|Cross-Origin-Opener-Policy/,
  );
  expect(await page.evaluate(() => [isSecureContext, 'locks' in navigator])).toEqual([false, false]);
  const hidden = await anotherTab(page, SIGNED_OUT);
  await signIn(page, node.token);
  await sees(hidden, 'Signed in as admin');
  expect((await keptBy(page)).join()).not.toContain(node.token);
  expect(await keyCookie(page)).toMatchObject({ expires: -1, path: '/console/' });

  await setHidden(hidden, true);
  const [stopped, left] = [await anotherTab(page), await anotherTab(page)];
  await left.goto(`${url}/.well-known/agent-registry`);
  // No news reaches this tab, and its dialog is ready to make a token.
  const deaf = await page.context().newPage();
  await deaf.addInitScript(() =>
    Object.defineProperty(BroadcastChannel.prototype, 'onmessage', { set() {} }),
  );
  await deaf.goto(page.url());
  await press(deaf, 'Create token…');
  await deaf.getByLabel('Name').fill('late');
  await deaf.evaluate(() => Object.assign(window, { form: document.querySelector('dialog form') }));
  const debugging = await page.context().newCDPSession(stopped);
  await debugging.send('Debugger.enable');
  await debugging.send('Debugger.pause');

  await press(page, 'Sign out');
  await deaf.evaluate(() => window.form.requestSubmit());
  await Promise.all([page, hidden, deaf].map((tab) => sees(tab, /^Sign in/)));
  const sent: string[] = [];
  page.context().on('request', (request) => request.headers().authorization && sent.push(request.url()));
  await debugging.send('Debugger.disable');
  await setHidden(hidden, false);
  await left.goBack();
  await Promise.all([hidden, stopped, left].map((tab) => sees(tab, SIGNED_OUT)));
  expect(sent).toEqual([]);
  expect((await node.http('GET', '/v1/tokens', { token: node.token })).text).not.toContain('late');
  for (const tab of [page, hidden, stopped, left]) await expect.poll(() => keptBy(tab)).toEqual([]);
});

it('ends a sign-in with the browser, or after 12 hours away', async (context) => {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const first = await openConsole(context, node, 'owners', REFUSED);
  const [address, page] = [first.url(), await first.context().newPage()];
  await first.close();
  await page.goto(address);
  await sees(page, 'Signed in as admin');
  await page.context().clearCookies();
  await sees(page, SIGNED_OUT);

  await signIn(page, node.token);
  for (const hours of [11, 22]) {
    await page.clock.setFixedTime(Date.now() + hours * HOUR);
    await page.reload();
    await sees(page, 'Signed in as admin');
  }
  await page.clock.setFixedTime(Date.now() + 35 * HOUR);
  await sees(page, 'You were signed out after 12 hours away');
  await expect.poll(() => keptBy(page)).toEqual([]);
});

it('renews once for all tabs, once more after a 401, and outlasts an outage', async (context) => {
  const { provider, page, endpoint } = await signedInAtIssuer(context);
  const tabs = [page, await anotherTab(page), await anotherTab(page)];
  const allRead = () =>
    Promise.all(
      tabs.map(async (tab) => {
        await tab.reload();
        await sees(tab, /Signed in as on-call-1.*deploy:\*/s);
      }),
    );

  // The first tab's renewal is held until the others have queued behind it.
  const queued = () => page.evaluate(async () => (await navigator.locks.query()).pending.length);
  await page.context().route(endpoint, async (route) => {
    await expect.poll(queued).toBe(2);
    await route.continue();
  });
  await age(page);
  await expect.poll(async () => (await sessionIn(page)).renew_at).not.toBe(0);
  await page.context().unroute(endpoint);
  await allRead();
  expect(provider.seen.renewals).toBe(1);

  const spoiled = `${(await sessionIn(page)).bearer.slice(0, -8)}AAAAAAAA`;
  await alter(page, { bearer: spoiled });
  await expect.poll(async () => (await sessionIn(page)).bearer).not.toBe(spoiled);
  await allRead();
  expect(provider.seen.renewals).toBe(2);

  provider.settings.down = true;
  await age(page);
  await sees(page, /Signed in as on-call-1.*Cannot reach the issuer staff/s);
  await tabs[1].reload();
  await sees(tabs[1], /Cannot reach the issuer staff.*You are still signed in/s);
  await inspect(tabs[1], 'sign-in-waiting');
  const busy = { status: 400, json: { error: 'temporarily_unavailable' } };
  await page.context().route(endpoint, (route) => route.fulfill(busy));
  provider.settings.down = false;
  await sees(page, /Signed in as on-call-1.*temporarily_unavailable/s);
  await page.context().unroute(endpoint);
  await Promise.all(tabs.map((tab) => sees(tab, /Signed in as on-call-1.*deploy:\*/s)));
  expect(provider.seen.renewals).toBe(3);

  const body = new URLSearchParams({ client_id: 'registry', token: (await sessionIn(page)).refresh_token });
  await fetch(`${endpoint}/revocation`, { method: 'POST', body });
  await age(page);
  await Promise.all(tabs.map((tab) => sees(tab, 'Your sign-in has ended')));
});

it('revokes what a renewal brings after a sign-out, and asks for another account', async (context) => {
  const { node, page, endpoint } = await signedInAtIssuer(context, 'visitor-1');
  await sees(page, /No rule.*You are still signed in/s);
  const rules = [...RULES, { claims: { sub: 'visitor-1' }, role: 'reader' }];
  await node.http('PATCH', '/v1/issuers/staff', { token: node.token, body: { rules } });
  await sees(page, 'Signed in as visitor-1');

  const other = await anotherTab(page);
  const asked = page.waitForRequest(/\/auth\?/);
  await inspect(page, 'account');
  await page.setViewportSize({ width: 1280, height: 800 });
  await press(page, 'Use another account');
  expect(new URL((await asked).url()).searchParams.get('prompt')).toBe('login');
  await sees(other, SIGNED_OUT);
  await press(page, 'platform-1');
  await Promise.all([page, other].map((tab) => sees(tab, 'Signed in as platform-1')));

  await setHidden(page, true);
  const revoked: (string | null)[] = [];
  page
    .context()
    .on('request', (request) => revoked.push(new URLSearchParams(request.postData() ?? '').get('token')));
  let late: string | undefined;
  await other.route(endpoint, async (route) => {
    const response = await route.fetch();
    await press(page, 'Sign out');
    await sees(other, SIGNED_OUT);
    late = (await response.json()).refresh_token;
    await route.fulfill({ response });
  });
  await age(other);
  await expect.poll(() => late && revoked.includes(late)).toBe(true);
  await expect.poll(() => keptBy(other)).toEqual([]);
});
