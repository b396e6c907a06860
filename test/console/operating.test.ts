import { expect, it } from 'vitest';
import { PrivateKey, verifyReceipt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { backUp } from '../federation/scenes.js';
import { following, pair } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';
import { downloaded, follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';
import { keptBy } from './vault.js';

it('pairs two nodes, approves a capability, and revokes an agent as the partner watches', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  const ours = await openConsole(context, acme, 'federation/pair');
  const theirs = await openConsole(context, globex, 'federation/pair');
  const anchors = await Promise.all([theirs, ours].map((page) => page.locator('pre').innerText()));

  await ours.getByLabel('Their anchor').fill(anchors[0].replace(/sha256:\w+/, acme.anchor.fingerprint));
  await press(ours, 'Check anchor');
  await sees(ours, 'Confirm it with its operator');
  expect(await ours.getByRole('checkbox').count()).toBe(0);
  for (const [page, anchor, { org }] of [
    [ours, anchors[0], globex],
    [theirs, anchors[1], acme],
  ]) {
    await page.getByLabel('Their anchor').fill(anchor);
    await press(page, 'Check anchor');
    expect(await page.getByRole('button', { name: `Trust ${org}` }).isDisabled()).toBe(true);
    await page.getByRole('checkbox').check();
    if (page === ours) await inspect(page, 'pairing');
    await press(page, `Trust ${org}`);
    await sees(page, page === ours ? 'Waiting for globex.example' : 'Both ways');
  }
  await Promise.all([following(acme, globex), following(globex, acme)]);

  const bot = await hire(acme, 'deploy-bot', ['deploy:staging'], {
    tags: ['ci'],
    metadata: { description: 'Ships builds to staging.' },
  });
  const planner = await hire(globex, 'planner');
  // The console paired them with grants only.
  await acme.admin.grants.add({ to: planner.id, capabilities: ['deploy:staging'] });
  await planner.issue(bot, { task: { release: '2.4.1' } });
  const spare = await hire(acme, 'spare-bot');
  await acme.register('ledger-bot', { capabilities: ['ledger:read'], owner: 'finance' });
  await follow(ours, 'Approvals');
  const wanted = { capabilities: ['deploy:staging', 'deploy:production'], reason: 'The release needs it.' };
  await acme.anyone.setCapabilities('deploy-bot', wanted, bot);
  await sees(ours, /Adds\s+deploy:production/);
  await inspect(ours, 'approvals');
  await press(ours, 'Approve…');
  await press(ours, 'Approve');
  await sees(ours, 'No agent is asking for more');
  expect((await acme.admin.get('deploy-bot')).capabilities).toContain('deploy:production');

  await follow(theirs, 'Agents');
  await follow(theirs, bot.id);
  await sees(theirs, /Active.*deploy:production.*Vouched for by\s+acme.example.*Lease ends\s+in/s);
  await inspect(theirs, 'agent-foreign');
  expect(await theirs.getByRole('main').getByRole('button').allInnerTexts()).toEqual([
    'Suspend here…',
    'Pause partner…',
    'Add grant…',
  ]);

  await follow(ours, 'Agents');
  await follow(ours, 'deploy-bot');
  await press(ours, 'Revoke…');
  await ours.keyboard.type('Its key leaked.');
  await ours.keyboard.press('Tab');
  await ours.keyboard.type('deploy-bo');
  expect(await ours.getByRole('button', { name: 'Revoke', exact: true }).isDisabled()).toBe(true);
  await inspect(ours, 'revoke');
  await ours.keyboard.type('t');
  await press(ours, 'Revoke');
  await sees(ours, /Confirmed.*globex.example\s+Acknowledged.*1 moved.*Moved to spare-bot/s);
  const receipt = verifyReceipt(JSON.parse(await downloaded(ours, 'Download the receipt')));
  expect(receipt).toMatchObject({ entry: { new_status: 'revoked' }, partners: [{ state: 'signed' }] });
  await sees(theirs, /Revoked.*No key is valid/s);
  await inspect(ours, 'incident');
  expect((await acme.entries('deploy-bot')).at(-1)).toMatchObject({
    new_status: 'revoked',
    reason: 'Its key leaked.',
  });

  await follow(ours, 'spare-bot');
  for (const [verb, status] of [
    ['Suspend', 'suspended'],
    ['Unsuspend', 'active'],
  ]) {
    await press(ours, `${verb}…`);
    await ours.keyboard.type('A drill.\n');
    await expect.poll(async () => (await globex.admin.get(spare.id)).status).toBe(status);
  }
  await acme.anyone.rotate('spare-bot', {}, { key: spare.key, newKey: PrivateKey.generate() });
  await sees(ours, /old key expires in 23\sh 59\smin/);
  await inspect(ours, 'agent');

  await follow(ours, 'Audit');
  await press(ours, 'Verify');
  await sees(ours, /The log is valid.*Cosigned by\s+globex.example/s);
  await inspect(ours, 'audit');
  await follow(ours, 'Overview');
  await sees(ours, /Active\s+1\s+Rotating\s+1\s+Suspended\s+0\s+Revoked\s+1/);
  await inspect(ours, 'overview');

  await follow(ours, 'Agents');
  await sees(ours, 'planner@globex.example');
  await inspect(ours, 'agents');
  await ours.getByLabel('Capability').fill('ledger:*');
  await expect.poll(() => ours.locator('tbody a').allInnerTexts()).toEqual(['ledger-bot']);
  await ours.reload();
  await expect.poll(() => ours.locator('tbody a').allInnerTexts()).toEqual(['ledger-bot']);
});

it('draws each link, previews a policy before saving it, and shows the evidence for a quarantine', async (context) => {
  const [acme, globex, initech, umbrella] = await Promise.all(
    ['acme', 'globex', 'initech', 'umbrella'].map((name) => startLiveNode(`${name}.example`)),
  );
  await Promise.all([pair(acme, globex), pair(acme, initech), acme.admin.peers.add(umbrella.anchor)]);
  await acme.register('deploy-bot');
  await acme.register('ledger-bot', { capabilities: ['ledger:read', 'mail:send'] });
  await initech.stop();
  const restore = await backUp(initech);
  await initech.start();
  await initech.register('lost');
  await expect.poll(() => acme.admin.get('lost@initech.example').catch(() => {})).toBeDefined();
  await initech.stop();
  await restore();
  await initech.start();

  const page = await openConsole(context, acme, 'federation');
  await expect
    .poll(() => page.getByRole('img', { name: 'Trust graph' }).getAttribute('aria-label'))
    .toMatch(
      /initech.*quarantined.*umbrella.example: Only we trust them, pending.*globex.example: Both ways, healthy$/,
    );
  await inspect(page, 'federation');

  await follow(page, 'globex.example');
  await page.getByLabel('Share', { exact: true }).fill('ledger:*');
  await sees(page, /would see.*ledger-bot@acme.example/s);
  expect(await page.locator('tbody').innerText()).not.toMatch(/deploy-bot|mail:send/);
  expect((await acme.admin.peers.get(globex.org)).share).toEqual(['*']);
  // A hidden tab drops its answers, and must not drop the draft with them.
  for (const hidden of [true, false]) {
    await page.evaluate((value) => {
      Object.defineProperty(document, 'hidden', { value, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'));
    }, hidden);
    await page.getByLabel('Share', { exact: true }).waitFor({ state: hidden ? 'detached' : 'visible' });
  }
  await inspect(page, 'peer');
  await press(page, 'Save policy');
  // Until the page has read the peer again, the next form would send the old revision and need a second try.
  await sees(page, /This policy is saved.*What globex.example sees/s);
  expect((await globex.admin.list({ org: acme.org })).agents).toMatchObject([
    { capabilities: ['ledger:read'] },
  ]);
  await press(page, 'Choose witnesses…');
  await page.getByRole('dialog').getByRole('textbox').fill(initech.org);
  await inspect(page, 'witnesses');
  await page.getByRole('button', { name: 'Save', exact: true }).click();
  await sees(page, /Missing. initech.example is quarantined/);

  await page.goBack();
  await follow(page, 'initech.example');
  await sees(page, /evidence proves a (rollback|fork)/);
  await sees(page, /root key of initech.example states that it was restored/);
  await inspect(page, 'quarantine');
  const { quarantine } = await acme.admin.peers.get(initech.org);
  expect(JSON.parse(await downloaded(page, 'Download evidence'))).toEqual(quarantine.evidence);
  await press(page, 'Readmit…');
  await inspect(page, 'readmit');
  await page.keyboard.type('Restored from a backup.\n');
  await expect.poll(async () => (await acme.admin.peers.get(initech.org)).quarantine).toBeNull();
});

it('shows a slow partner as waiting, until it confirms', async (context) => {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await acme.register('bot');
  const page = await openConsole(context, acme, 'agents/bot');
  const relay = await startRelay(() => acme.url);
  await acme.admin.peers.add(globex.anchor);
  await globex.admin.peers.add({ ...acme.anchor, url: relay.url });
  await following(globex, acme);
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  relay.on.feed = ({ forward }) => released.then(forward);
  await press(page, 'Suspend…');
  await page.getByLabel('Reason').fill('A drill.');
  await press(page, 'Suspend');
  await sees(page, /In force here.*globex.example\s+Waiting/s);
  release();
  await sees(page, /Confirmed.*globex.example\s+Acknowledged/s);
});

it('says what to do next on a new node', async (context) => {
  const page = await openConsole(context, await startLiveNode('acme.example'));
  const advice = {
    Overview: 'No partners yet',
    Agents: 'agent-registry register',
    Approvals: 'No agent is asking for more',
    Federation: 'Pair with another',
    Audit: 'token.create',
  };
  for (const [section, text] of Object.entries(advice)) {
    await follow(page, section);
    await sees(page, text);
    await inspect(page, `empty-${section.toLowerCase()}`);
  }
  await press(page, 'Sign out');
  await sees(page, 'Read without a token');
  await inspect(page, 'sign-in');
  await expect.poll(() => keptBy(page)).toEqual([]);
});
