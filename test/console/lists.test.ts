import { expect, it } from 'vitest';
import { hire } from '../delegation/cast.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const field = (page, label: string) => page.getByLabel(label, { exact: true });
const firstCells = (page) => page.locator('tbody td:first-child').allInnerTexts();
const rows = (page) => expect.poll(() => page.locator('tbody tr').allInnerTexts());
const LONG = 'reconciler-of-the-quarterly-accounts-for-the-northern-region';

it('shows each agent once, an exact ID first, and keeps the place', async (context) => {
  const node = await startLiveNode('acme.example');
  const ids = Array.from({ length: 110 }, (_, n) => `a${100 + n}-zebra`);
  await Promise.all([...ids, 'zebra'].map((id) => node.register(id, { tags: ['striped'] })));
  await node.admin.suspend('zebra', { reason: 'A drill.' });
  const page = await openConsole(context, node, 'agents?q=zebra');
  const pages: string[][] = [];
  for (const length of [51, 50, 10]) {
    await rows(page).toHaveLength(length);
    pages.push(await firstCells(page));
    if (length > 10) await press(page, 'Next page');
  }
  expect(pages[0][0]).toBe('zebra');
  expect(pages.flat().sort()).toEqual([...ids, 'zebra']);

  await page.reload();
  await press(page, 'Previous page');
  await expect.poll(() => firstCells(page)).toEqual(pages[1]);
  const link = page.getByRole('link', { name: pages[1][40] });
  await link.scrollIntoViewIfNeeded();
  const scroll = await page.evaluate(() => scrollY);
  expect(scroll).toBeGreaterThan(500);
  await link.click();
  await sees(page, 'Delegations');
  await page.goBack();
  await expect.poll(() => firstCells(page)).toEqual(pages[1]);
  await expect.poll(() => page.evaluate(() => scrollY)).toBe(scroll);

  await field(page, 'Tag').focus();
  const suggested = () =>
    field(page, 'Tag').evaluate(({ list }) => [...list.options].map(({ value }) => value));
  await expect.poll(suggested).toEqual(['striped']);
  await inspect(page, 'agents-paged');
});

it('lists a thousand grants and an agent’s delegations newest first', async (context) => {
  const node = await startLiveNode('acme.example');
  const [boss, bot] = [await hire(node, 'boss'), await hire(node, LONG)];
  const grant = (to: string, reason: string) =>
    node.admin.grants.add({ to, capabilities: ['files:read'], reason });
  await grant('boss', 'The oldest.');
  for (let batch = 0; batch < 20; batch++) {
    await node.register(`team-${batch}`);
    await Promise.all(Array.from({ length: 50 }, () => grant(`team-${batch}`, 'Routine.')));
  }
  await grant(LONG, 'The latest.');
  const issued = [];
  for (let n = 0; n < 11; n++) issued.push(await boss.issue(bot, { actions: [`deploy:${n}`] }));

  const page = await openConsole(context, node, 'grants');
  await expect.poll(() => page.locator('tbody tr').first().innerText()).toContain('The latest.');
  await inspect(page, 'grants-many');
  await field(page, 'Search').fill('oldest');
  await rows(page).toEqual([expect.stringContaining('The oldest.')]);

  await follow(page, 'Delegations');
  await rows(page).toEqual(issued.map((_, n) => expect.stringContaining(`deploy:${10 - n}`)));
  await inspect(page, 'delegations-many');
  await follow(page, LONG);
  const panel = page.getByRole('region', { name: 'Delegations' });
  await panel.getByRole('button', { name: 'Next page' }).click();
  await expect.poll(() => panel.locator('tbody tr').count()).toBe(1);
  await inspect(page, 'agent-delegations');
  await panel.locator('tbody a').first().click();
  expect(decodeURIComponent(page.url())).toContain(issued[0].token_id);
  await page.goBack();
  await expect
    .poll(() => panel.locator('tbody tr').allInnerTexts())
    .toEqual([expect.stringContaining('deploy:0')]);
});

it('says what approving drops, and what has become of the agent', async (context) => {
  const node = await startLiveNode('acme.example');
  const bot = await hire(node, LONG, ['files:read', 'ledger:read']);
  await node.anyone.setCapabilities(LONG, { capabilities: ['ledger:read', 'mail:send'] }, bot);
  const page = await openConsole(context, node, 'approvals');
  await sees(page, 'mail:send');
  await inspect(page, 'approvals-list');
  await press(page, 'Approve…');
  const dialog = () => expect.poll(() => page.getByRole('dialog').innerText());
  await dialog().toMatch(/It gains\s+\+ mail:send\s+It drops\s+− files:read/);
  await dialog().not.toContain('since');
  await node.admin.update(LONG, { tags: ['moved'] });
  await dialog().toContain('has changed since it asked');
  await inspect(page, 'approve-changed');
  await node.admin.suspend(LONG, { reason: 'A drill.' });
  await dialog().toContain('is suspended now');
  await node.admin.revoke(LONG, { reason: 'Stolen.' });
  await dialog().toContain('has since been revoked');
  expect(await page.getByRole('button', { name: 'Approve', exact: true }).isDisabled()).toBe(true);
});
