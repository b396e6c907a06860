/** What people do once they can sign in. It runs against `oidc-provider`, and against Keycloak. */
import type { Page } from 'playwright-core';
import { expect } from 'vitest';
import { collect, type TestNode } from '../support/nodes.js';
import { press, sees } from './browser.js';
import { age, keptBy, sessionIn } from './vault.js';

/** `page` starts signed out, at `agents/bot`. `identify` does whatever the issuer's own page asks. */
export async function tellStory(node: TestNode, page: Page, identify: (person: string) => Promise<void>) {
  await node.register('bot');
  const asking = [
    ['within', 'platform', 'deploy:production'],
    ['beyond', 'platform', 'billing:refund'],
    ['foreign', 'finance', 'deploy:production'],
  ];
  for (const [id, owner, capability] of asking) {
    const key = await node.register(id, { owner });
    const agent = node.client({ readAs: { agentId: id, key } });
    await agent.setCapabilities(id, { capabilities: ['deploy:staging', capability] }, { key });
  }

  await press(page, 'Sign in with staff');
  await identify('on-call-1');
  await sees(page, /on-call-1.*Timeline/s);
  expect(page.url()).toBe(`${node.url}/console/agents/bot`);
  await press(page, 'Suspend…');
  await page.getByLabel('Reason').fill('It loops');
  await press(page, 'Suspend');
  await sees(page, 'Confirmed');
  await sees(page, 'Suspended');
  expect(await page.getByRole('button', { name: /Unsuspend/ }).count()).toBe(0);

  const first = await sessionIn(page);
  await expect(
    node.client({ token: first.bearer }).unsuspend('bot', { reason: 'Mended' }),
  ).rejects.toMatchObject({
    code: 'forbidden',
  });
  const suspension = (await node.entries('bot')).at(-1);
  expect(suspension).toMatchObject({
    registry_action: 'suspend',
    authenticated_as: expect.stringMatching(/^oidc:staff:./),
    authority: { role: 'responder', name: 'on-call-1' },
  });

  await age(page);
  await page.reload();
  await sees(page, /on-call-1.*Timeline/s);
  const renewed = await sessionIn(page);
  expect(renewed.bearer).not.toBe(first.bearer);

  const { token_endpoint, revocation_endpoint } = renewed.issuer.metadata;
  await Promise.all([page.waitForResponse(revocation_endpoint), press(page, 'Sign out')]);
  const body = new URLSearchParams({
    grant_type: 'refresh_token',
    client_id: renewed.issuer.client_id,
    refresh_token: renewed.refresh_token,
  });
  expect(await (await fetch(token_endpoint, { method: 'POST', body })).json()).toMatchObject({
    error: 'invalid_grant',
  });
  await expect.poll(() => keptBy(page)).toEqual([]);

  await page.context().clearCookies();
  await page.goto(`${node.url}/console/approvals`);
  await press(page, 'Sign in with staff');
  await identify('platform-1');
  await sees(page, 'billing:refund');
  const approve = (id: string) =>
    page
      .getByRole('article')
      .filter({ has: page.getByRole('link', { name: id }) })
      .getByRole('button', { name: 'Approve…' });
  expect(await approve('foreign').count()).toBe(0);
  await approve('within').click();
  await press(page, 'Approve');
  await expect.poll(() => approve('within').count()).toBe(0);
  expect((await node.admin.get('within')).capabilities).toContain('deploy:production');
  expect((await node.entries('within')).at(-1).authority).toMatchObject({
    role: 'owner',
    name: 'platform-1',
  });
  await sees(page, 'Your ceiling does not cover billing:refund');
  expect(await approve('beyond').count()).toBe(0);
  const { approvals } = node.client({ token: (await sessionIn(page)).bearer });
  const { approval_id } = (await collect(approvals.list())).find(({ agent_id }) => agent_id === 'beyond');
  await expect(approvals.approve(approval_id)).rejects.toThrow('may not grant billing:refund');
  expect((await node.admin.get('beyond')).capabilities).toEqual(['deploy:staging']);
}
