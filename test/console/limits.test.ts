import { expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

it('adds a grant with both terms, and shows how much of a limit is used and what bypasses it', async (context) => {
  const node = await startLiveNode('acme.example');
  const bot = await hire(node, 'bot', ['files:read']);
  const page = await openConsole(context, node);
  await follow(page, 'Grants');
  await press(page, 'Add grant…');
  await page.getByLabel('To', { exact: true }).fill('bot');
  await page.getByLabel('May use').fill('files:*');
  await page.getByText('More limits').click();
  await page.getByLabel('Most calls').fill('0/day');
  await press(page, 'Add');
  await sees(page, 'A limit is a whole number of calls');
  await page.getByLabel('Most calls').fill('5 per 366 days');
  await page.getByLabel('Approvers').fill('Admin, ');
  await press(page, 'Add');
  await sees(
    page,
    /Another right bypasses.*bot holds files:read.*At most 5 calls per 366d.*approved by an admin/s,
  );

  const { grant_id } = await node.admin.grants.add({
    to: 'bot',
    capabilities: ['mail'],
    limit: { calls: 4, per: '366d' },
  });
  await page.locator(`[title="${grant_id}"] a`).click();
  await sees(page, /A grant.*0 of 4 used/s);
  const { status } = await node.http('GET', '/v1/gateway/check?audience=mail&capability=mail', {
    token: await signJwt(bot.id, bot.key, 'mail'),
    headers: { 'gateway-authorization': `Bearer ${node.token}` },
  });
  expect(status).toBe(200);
  await sees(page, '1 of 4 used');
  await inspect(page, 'grant-limit');
  await follow(page, 'Review');
  await sees(page, 'Bypassed by capability bot');
});
