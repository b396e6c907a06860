/** Real MCP clients sign a person in, through Chromium and `oidc-provider`. */
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/core/limits.js';
import { Workspace } from '../cli/harness.js';
import { press, startLiveNode } from '../console/browser.js';
import { collect } from '../support/nodes.js';
import { startProvider, trust } from '../support/sign-in-provider.js';
import { APPS, guardFiles } from './apps.js';
import { movableTime, startBrowsing } from './browsing.js';

const here = new Workspace();
const HER = 'on-call-1@acme.example';

// Each has a scene of its own, which is cheap, since the story moves the clock. They share the browser.
test.for(APPS)('$id signs her in, refreshes, and asks again when it must', async (app, context) => {
  const passTime = movableTime();
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const provider = await startProvider(node.url);
  await trust(node, { ...provider.entry, people: {} });
  const url = await guardFiles(node);
  const browsing = await startBrowsing(context, (page) => press(page, 'on-call-1'));
  const listTools = await app.start({ context, here, browsing, url });
  const outcome = () => listTools().catch((error) => error.message);
  const after = async (her: Promise<unknown>) => (await Promise.all([outcome(), her]))[0];
  const consents = async () => (await collect(node.admin.consents.list())).map((each) => each.consent_id);

  // Version 2 of the Python client shows an error's code, and not its description.
  expect(await outcome()).toContain(
    app.id === 'python-2' ? 'invalid_redirect_uri' : 'agent-registry app add',
  );
  await node.admin.apps.add({ id: app.id, redirect_uris: [app.redirect] });
  expect(await after(browsing.answer('Deny'))).toMatch(/denied/);
  expect(await consents()).toEqual([]);

  const shown = browsing.answer('Allow');
  expect(await after(shown)).toEqual(['read']);
  expect(await shown).toMatch(new RegExp(`Let ${app.id} act.*${HER}.*files:read.*unverified`, 's'));
  const given = await consents();
  expect(given).toHaveLength(1);

  // Each access token has expired by then, and the second refresh needs the token that the first gave.
  for (const _ of [1, 2]) {
    passTime(HOUR + 5 * MINUTE);
    expect([await outcome(), browsing.waiting()]).toEqual([['read'], []]);
  }

  // Her `recheck` passes. Signing in again revives the same consent.
  passTime(DAY);
  expect(await after(browsing.answer('Allow'))).toEqual(['read']);
  expect(await consents()).toEqual(given);

  await node.admin.people.suspend(HER, { confirm: true });
  const waiting = outcome();
  expect(await browsing.reachQuestion()).toMatch(/suspended/);
  expect(await consents()).toEqual([]);
  await node.admin.people.unsuspend(HER);
  browsing.open(new URL(browsing.page.url()));
  await browsing.answer('Allow');
  expect(await waiting).toEqual(['read']);
  expect(await consents()).toEqual([expect.not.stringContaining(given[0])]);
});
