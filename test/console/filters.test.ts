import { expect, it } from 'vitest';
import { hire } from '../delegation/cast.js';
import { pair } from '../support/nodes.js';
import { downloaded, openConsole, press, sees, startLiveNode } from './browser.js';

const field = (page, label: string) => page.getByLabel(label, { exact: true });
const rows = (page) => expect.poll(() => page.locator('tbody tr').allInnerTexts());
const naming = (...texts: string[]) => texts.map((text) => expect.stringContaining(text));

it('narrows agents, delegations and the log by each filter', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  const clerk = await hire(acme, 'clerk', ['deploy:*'], { owner: 'finance', reason: 'For the month end.' });
  const builder = await hire(acme, 'builder', ['deploy:*']);
  await hire(globex, 'visitor');
  await clerk.issue(builder);
  await builder.issue(clerk);

  const page = await openConsole(context, acme, 'agents');
  await field(page, 'Organisation').selectOption(globex.org);
  await rows(page).toEqual(naming('visitor'));
  await field(page, 'Organisation').selectOption('Everyone');
  await field(page, 'Owner').fill('finance');
  await rows(page).toEqual(naming('clerk'));

  await page.goto(`${acme.url}/console/delegations`);
  await rows(page).toHaveLength(2);
  await field(page, 'From').fill('clerk');
  await rows(page).toEqual([expect.stringMatching(/clerk.*builder/s)]);
  await field(page, 'From').fill('');
  await field(page, 'To').fill('clerk');
  await rows(page).toEqual([expect.stringMatching(/builder.*clerk/s)]);

  await page.goto(`${acme.url}/console/audit`);
  await field(page, 'Search').fill('month end');
  await rows(page).toEqual(naming('clerk'));
  await field(page, 'Agent ID').fill('builder');
  await sees(page, 'No entry matches');

  await acme.admin.grants.add({ to: 'vis*@globex.example', capabilities: ['files:read'], holding: 'audit' });
  await page.goto(`${acme.url}/console/audit?agent=visitor@globex.example&since=1h`);
  await rows(page).toEqual([expect.stringContaining('grant.add')]);
  expect(await downloaded(page, 'Export CSV')).toMatch(
    /"from","to","capabilities","terms","until"\r\n.*"admin:admin","vis\*@globex.example","files:read","if it holds audit at home",""\r\n$/,
  );
  await field(page, 'Since').fill('soon');
  await sees(page, 'is not a time');
  await field(page, 'Since').fill('');
  await field(page, 'Until').fill('yesterday');
  await sees(page, 'No entry matches');
});

it('goes back to the first page, and stops a verification', async (context) => {
  const node = await startLiveNode('acme.example');
  await Promise.all(Array.from({ length: 51 }, (_, index) => node.register(`bot-${100 + index}`)));
  const page = await openConsole(context, node, 'agents');
  await press(page, 'Next page');
  await rows(page).toEqual(naming('bot-150'));
  await press(page, 'First page');
  await rows(page).toHaveLength(50);

  await page.goto(`${node.url}/console/audit`);
  await page.context().route('**/v1/audit?after=*', () => {});
  await press(page, 'Verify');
  await expect.poll(() => page.workers().length).toBe(1);
  await press(page, 'Stop');
  await expect.poll(() => page.workers().length).toBe(0);
  expect(await page.getByLabel('Entries checked').count()).toBe(0);
});

it("copies the node's anchor", async (context) => {
  const node = await startLiveNode('acme.example');
  const page = await openConsole(context, node, 'federation/pair');
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await press(page, 'Copy anchor');
  await sees(page, 'Copied.');
  expect(JSON.parse(await page.evaluate(() => navigator.clipboard.readText()))).toEqual(node.anchor);
});
