import { expect, it } from 'vitest';
import { keepSecret, startProvider, trust } from '../support/sign-in-provider.js';
import { inspect, openConsole, press, sees, signIn, startLiveNode } from './browser.js';
import { tellStory } from './sign-in-story.js';
import { age, keptBy, sessionIn } from './vault.js';

const REFUSED = /Failed to load resource|blocked by CORS policy/;

async function setUp(context, path = '') {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const provider = await startProvider(node.url);
  await trust(node, provider.entry);
  const page = await openConsole(context, { url: node.url, issuer: provider.url }, path, REFUSED);
  const signInAs = async (person: string) => {
    await press(page, 'Sign in with staff');
    await press(page, person);
  };
  return { node, provider, page, signInAs };
}

it('lets on-call suspend but not unsuspend, and an owner approve within its ceiling', async (context) => {
  const { node, provider, page } = await setUp(context, 'agents/bot');
  await sees(page, 'Sign in with staff');
  await inspect(page, 'sign-in-issuer');
  await tellStory(node, page, (person) => press(page, person));
  expect(provider.seen.renewals).toBe(1);

  const policy = (await node.http('GET', '/console/')).headers.get('content-security-policy');
  expect(policy.split('; ').filter((part) => part.includes('http'))).toEqual([
    `connect-src 'self' ${provider.url}`,
  ]);
});

it('names the cause when a sign-in fails, and leaves no code in the address', async (context) => {
  const { node, provider, page, signInAs } = await setUp(context, 'audit?action=issuer');
  const fails = async (cause: string | RegExp, at = 'audit?action=issuer') => {
    await sees(page, cause);
    expect(page.url()).toBe(`${node.url}/console/${at}`);
    await expect.poll(() => keptBy(page)).toEqual([]);
  };
  await signInAs('nobody');
  await fails('The issuer staff denied the sign-in');

  provider.settings.cors = false;
  await signInAs('on-call-1');
  await fails(`Add ${node.url} to the client's web origins`);
  await inspect(page, 'sign-in-refused');

  await page.route(`${provider.url}/token`, (route) => route.abort());
  await signInAs('on-call-1');
  await fails(`Cannot reach the issuer staff at ${provider.url}`);

  await page.goto(`${node.url}/console/signed-in?code=a&state=b`);
  await fails('was not started in this tab', '');

  provider.stop();
  await page.reload();
  await signIn(page, node.token);
});

it('renews once for many requests, and signs out when it no longer can', async (context) => {
  const { provider, page, signInAs } = await setUp(context, 'audit');
  await signInAs('on-call-1');
  await sees(page, 'Export CSV');
  const { renew_at, issuer, refresh_token } = await sessionIn(page);
  await page.clock.setFixedTime(renew_at);
  await press(page, 'Verify');
  await sees(page, 'The log is valid');
  await expect.poll(async () => (await sessionIn(page)).refresh_token).not.toBe(refresh_token);
  expect(provider.seen.renewals).toBe(1);

  // The provider takes a second use of a refresh token for theft, and ends the session.
  const body = new URLSearchParams({ grant_type: 'refresh_token', client_id: 'registry', refresh_token });
  await fetch(issuer.metadata.token_endpoint, { method: 'POST', body });
  await page.clock.setFixedTime((await sessionIn(page)).renew_at);
  await sees(page, /Sign in to acme.example\s+Your sign-in has ended/);

  provider.settings.refreshTokens = false;
  await page.clock.setFixedTime(Date.now());
  await signInAs('on-call-1');
  await sees(page, 'Export CSV');
  await age(page);
  await sees(page, 'Your sign-in with staff has expired');
});

it('signs in through the node when the client has a secret', async (context) => {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const provider = await startProvider(node.url, { secret: 'hush', alg: 'ES256' });
  provider.settings.cors = provider.settings.jwtAccessTokens = false;
  await trust(node, { ...provider.entry, audience: 'registry', ...keepSecret(node, 'hush') });
  const page = await openConsole(context, { url: node.url, issuer: provider.url }, 'audit', REFUSED);
  await press(page, 'Sign in with staff');
  await press(page, 'on-call-1');
  await sees(page, 'Export CSV');
});
