import { expect, it } from 'vitest';
import { backUp } from '../federation/scenes.js';
import { pair } from '../support/nodes.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

it('suggests grants only when pairing, and lets an admin change that', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  const trustsClaims = async () => (await acme.admin.peers.get(globex.org)).trust_claims;
  const page = await openConsole(context, acme, 'federation/pair');
  const compare = async () => {
    await page.getByLabel('Their anchor').fill(globex.url);
    await press(page, 'Check anchor');
    await page.getByRole('checkbox').check();
  };
  await compare();
  expect(await page.getByLabel('Grants only (suggested)').isChecked()).toBe(true);
  await inspect(page, 'pairing-claims');
  await press(page, 'Trust globex.example');
  await sees(page, /Waiting for globex.example.*Grants only\. The agents/s);
  expect(await page.getByText('Last error').count()).toBe(0);
  expect(await trustsClaims()).toBe(false);

  await press(page, 'Trust claims…');
  await inspect(page, 'trust-claims');
  await press(page, 'Trust claims');
  await sees(page, 'The claims of globex.example open doors here');
  expect(await trustsClaims()).toBe(true);
  await inspect(page, 'peer-claims');
  await follow(page, 'Federation');
  await sees(page, /Only we trust them\s+Claims open doors/i);
  await inspect(page, 'federation-claims');

  await page.goto(`${acme.url}/console/federation/pair`);
  await compare();
  await expect.poll(() => page.getByLabel('Trust their claims').isChecked()).toBe(true);
  await press(page, 'Trust globex.example');
  await press(page, 'Require grants…');
  expect(await trustsClaims()).toBe(true);
  await press(page, 'Require grants');
  await expect.poll(trustsClaims).toBe(false);
});

it('tells a node that a partner has quarantined it, and what to do', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  await acme.stop();
  const restore = await backUp(acme);
  await acme.start();
  await acme.register('lost');
  await expect.poll(() => globex.admin.get('lost@acme.example').catch(() => {})).toBeDefined();
  await acme.stop();
  await restore();
  await acme.start();

  const notice = /globex.example has quarantined this node.*peer readmit acme.example/;
  const page = await openConsole(context, acme, 'federation');
  await sees(page, notice);
  await follow(page, 'globex.example');
  await sees(page, 'Test the link');
  await sees(page, notice);
  await inspect(page, 'quarantined-by-partner');
});
