/** What the dialogs of owners, issuers and tokens say before a change, and what they refuse. */
import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { trustIssuer } from '../issuers/scene.js';
import { startIssuer } from '../support/issuer.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const REFUSED = /Failed to load resource/;

const field = (page: Page, label: string) => page.getByLabel(label, { exact: true });
const closed = (page: Page) => page.getByRole('dialog').waitFor({ state: 'detached' });
const errorAt = (control) =>
  expect.poll(() =>
    control.evaluate((input) => input.ariaInvalid && input.parentElement.querySelector('.error').textContent),
  );

it('gives back nothing that another admin took away, and says whom a change locks out', async (context) => {
  const { node, asAdmin } = await trustIssuer(await startLiveNode('acme.example'));
  const { owners } = node.admin;
  await owners.update('platform', { capabilities: ['billing:refund', 'deploy:*'] });
  const page = await openConsole(context, node, 'owners/platform', REFUSED);
  await press(page, 'Change ceiling…');
  await field(page, 'Ceiling').fill('billing:refund deploy:* mail:send');
  await owners.update('platform', { capabilities: ['deploy:*'] });
  await page.reload();
  await press(page, 'Save');
  await sees(page, /someone else changed this.*− billing:refund/s);
  await press(page, 'Save');
  await closed(page);
  expect((await owners.get('platform')).capabilities).toEqual(['deploy:*', 'mail:send']);

  await press(page, 'Add key…');
  await field(page, 'Public key').fill(PrivateKey.generate().publicKey);
  const theirs = PrivateKey.generate().publicKey;
  await owners.update('platform', { public_key: theirs });
  await press(page, 'Save');
  await sees(page, /someone else changed this.*key fingerprint/s);
  expect((await owners.get('platform')).public_key).toBe(theirs);
  await press(page, 'Cancel');

  await press(page, 'Disable…');
  await sees(page, /locked out at once \(those of rule 3 of corp, rule 6 of corp\).*agents keep running/s);
  await inspect(page, 'owner-disable');
  await press(page, 'Cancel');

  await asAdmin('PATCH', '/v1/issuers/corp', { client_id: 'console' });
  await page.goto(`${node.url}/console/issuers/corp`);
  await press(page, 'Edit settings…');
  await field(page, 'Audience').fill('another');
  await sees(page, 'JWTs without the new audience stop working');
  await asAdmin('PATCH', '/v1/issuers/corp', { client_id: null });
  await press(page, 'Save');
  await sees(page, /someone else changed this.*− console/s);
  await press(page, 'Save');
  await closed(page);
  expect(await node.admin.issuers.get('corp')).toMatchObject({ audience: 'another', client_id: null });
});

it("tries a change on the editor's own sign-in, and locks her out only if she says so", async (context) => {
  const { node, jwtOf, whoami } = await trustIssuer(await startLiveNode('acme.example'));
  const token = await jwtOf('admins', { groups: ['admins', 'staff'] });
  const page = await openConsole(context, { url: node.url, token }, 'issuers/corp', REFUSED);
  const rule = (number: number) => page.getByRole('group', { name: `Rule ${number}` });

  await press(page, 'Remove…');
  await sees(page, 'You signed in through it, so this locks you out');
  await press(page, 'Cancel');
  await press(page, 'Edit settings…');
  await field(page, 'Audience').fill('mistyped');
  await press(page, 'Save');
  await sees(page, /would lock you out. The JWT needs "mistyped"/);
  await press(page, 'Cancel');

  await press(page, 'Edit rules…');
  await rule(3).getByLabel('Owner').fill('nobody');
  await press(page, 'Save');
  await errorAt(rule(3).getByLabel('Owner')).toMatch(/no owner "nobody"/);
  await rule(3).getByRole('button', { name: 'Remove' }).click();
  await rule(2).getByLabel('Matches').fill('on*call');
  await press(page, 'Save');
  await errorAt(rule(2).getByLabel('Matches')).toMatch(/^A \* may stand only/);
  await rule(2).getByLabel('Matches').fill('on-call');
  await press(page, 'Save');
  await closed(page);

  // The rules' numbers have changed, and the page may not have read them again yet.
  await page.reload();
  await press(page, 'Edit rules…');
  await rule(1).getByLabel('Matches').fill('admin');
  await press(page, 'Save');
  await sees(page, 'would lock you out. Rule 3 would make you reader');
  await inspect(page, 'issuer-lock-out');
  expect((await whoami(token)).body.role).toBe('admin');
  await page.getByLabel('Lock me out').check();
  await press(page, 'Save');
  await sees(page, 'Your role cannot use this page');
});

it('shows the address to register, and binds no ID to a mistyped URL', async (context) => {
  const [node, issuer] = await Promise.all([startLiveNode('acme.example'), startIssuer()]);
  const page = await openConsole(context, node, 'issuers', REFUSED);
  await press(page, 'Add issuer…');
  await sees(page, `${node.url}/console/signed-in`);
  await field(page, 'ID').fill('company');
  await field(page, 'URL').fill(`${issuer.url}/`);
  await field(page, 'Audience').fill(issuer.audience);
  await field(page, 'If the claim').fill('groups');
  await field(page, 'Matches').fill('staff');
  await press(page, 'Add');
  await errorAt(field(page, 'URL')).toMatch(`It calls itself "${issuer.url}"`);
  await field(page, 'URL').fill(issuer.url);

  const loseReply = (path: string) =>
    page.route(
      (url) => url.pathname === path && !url.search,
      async (route) => (await route.fetch()) && route.abort(),
      { times: 1 },
    );
  await loseReply('/v1/issuers');
  await press(page, 'Add');
  await sees(page, 'may have been made');
  await press(page, 'Add');
  await sees(page, /groups = staff/);

  await page.setViewportSize({ width: 1280, height: 800 });
  await follow(page, 'Tokens');
  await press(page, 'Create token…');
  await field(page, 'Name').fill('lost');
  await loseReply('/v1/tokens');
  await press(page, 'Create');
  await sees(page, 'may have been made');
  await press(page, 'Create');
  await errorAt(field(page, 'Name')).toMatch('its secret was lost');
  await press(page, 'Cancel');
  await press(page, 'Revoke admin…');
  await sees(page, 'You signed in with it, so this locks you out');
});
