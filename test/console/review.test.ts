import { expect, it } from 'vitest';
import { TestStream } from '../calls/reporting.js';
import { hire } from '../delegation/cast.js';
import { pair } from '../support/nodes.js';
import { downloaded, follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

it('reviews a service, and advises on adding and removing a grant', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  const service = { name: 'files', url: 'https://files.example', protocol: 'mcp', capabilities: ['files:*'] };
  await acme.http('POST', '/v1/gateway/service', {
    token: acme.token,
    body: { ...service, guard: 'the-one-guard-here' },
  });
  const lender = await hire(acme, 'lender', ['files:*']);
  await lender.issue(await hire(acme, 'worker', ['files:read']), { actions: ['files:read'] });
  await acme.register('dormant', { capabilities: ['files:list'] });
  await acme.admin.suspend('dormant');
  const { grant_id } = await acme.admin.grants.add({
    ...{ name: 'partner-builds', to: 'ci-*@globex.example', capabilities: ['files:read'] },
  });
  const use = { at: Date.now(), agent: 'ci-1@globex.example', right: { source: 'grant', grant_id } };
  const stream = new TestStream(acme);
  expect(
    (
      await stream.send([{ type: 'call', capability: 'files:read', verdict: 'allowed', ...use }], {
        complete_until: Date.now(),
      })
    ).status,
  ).toBe(200);

  const page = await openConsole(context, acme, 'services/files');
  await follow(page, 'Who may use it');
  await sees(page, /partner-builds.*by ci-1@globex.example.*dormant is suspended.*A delegation/s);
  await inspect(page, 'review');
  await page.getByLabel('Use', { exact: true }).selectOption('30d');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(4);
  const csv = await downloaded(page, 'Export CSV');
  expect(
    csv
      .trim()
      .split('\r\n')
      .map((row) => row.split('"')[1]),
  ).toEqual(['to', 'dormant', 'lender', 'worker', 'worker']);

  await follow(page, 'Grants');
  await press(page, 'Add grant…');
  await page.getByLabel('To', { exact: true }).fill('ci-9@globex.example');
  await page.getByLabel('May use').fill('files:read flies:list');
  await press(page, 'Add');
  await sees(page, /globex.example shows no agent ci-9.*needs flies:list/s);
  await page.getByRole('button', { name: /^Remove the grant .* to ci-9/ }).click();
  await sees(page, new RegExp(`Other rights still allow.*The grant ${grant_id} gives files:read`, 's'));
  await inspect(page, 'review-advice');
});
