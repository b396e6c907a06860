import { expect, it } from 'vitest';
import { verifyReceipt } from '../../src/client/index.js';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { hire } from '../delegation/cast.js';
import { backUp } from '../federation/scenes.js';
import { pair } from '../support/nodes.js';
import { downloaded, follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const REFUSED = /status of (40[349]|50[23])/;
const PARTNER = 'globex-international-holdings.example';
const PLANNER = `quarterly-capacity-planner-for-the-northern-region@${PARTNER}`;

async function startPartners() {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode(PARTNER)]);
  await pair(acme, globex);
  return { acme, globex, planner: await hire(globex, PLANNER.split('@')[0]) };
}

const textOf = (page) => page.getByRole('main').innerText();

it('keeps the receipt and the count of tasks after a reload, and says what still works, and where', async (context) => {
  const { acme, planner } = await startPartners();
  const [lead, worker, spare] = await Promise.all(['lead', 'worker', 'spare'].map((id) => hire(acme, id)));
  await Promise.all(Array.from({ length: 70 }, (_, n) => lead.issue(worker, { task: { n } })));
  const [lent, ours, theirs] = [
    await worker.issue(spare),
    await lead.issue(spare),
    await planner.issue(spare),
  ];
  const page = await openConsole(context, acme, 'agents/worker');
  await press(page, 'Revoke…');
  await page.getByLabel('Reason').fill('Its key leaked.');
  await page.getByLabel('Type worker to confirm').fill('worker');
  await press(page, 'Revoke');
  await sees(page, /70 moved to other agents, 0 returned to their delegators\./);
  await page.reload();
  await sees(page, /70 moved to other agents.*Void\s+worker is revoked/s);
  expect(verifyReceipt(JSON.parse(await downloaded(page, 'Download the receipt')))).toMatchObject({
    entry: { reason: 'Its key leaked.' },
    partners: [{ state: 'signed' }],
  });
  await sees(page, /Confirmed.*example\s+Acknowledged/s);
  await inspect(page, 'incident-reloaded');

  const open = (path) => page.goto(`${acme.url}/console/${path}`);
  await open(`delegations/${lent.token_id}`);
  await sees(page, /Void.*It can never work again, anywhere. worker is revoked/s);
  await open('delegations?from=worker');
  await sees(page, /Void\s+worker/);
  await open(`delegations/${ours.token_id}`);
  await sees(page, 'It works now at your guards and gateways, and lends deploy:staging there.');
  await acme.admin.peers.update(PARTNER, { trust_claims: false });
  await open(`delegations/${theirs.token_id}`);
  await sees(page, 'It is valid, but opens no door at your guards');
  await inspect(page, 'delegation-no-door');

  const until = Date.now() + 2 * 86_400_000;
  const { grant_id } = await acme.admin.grants.add({ to: 'spare', capabilities: ['files:read'], until });
  await open(`grants/${grant_id}`);
  await sees(page, /Ends in 1\sd/);
  await acme.admin.grants.remove(grant_id);
  await sees(page, 'Removed');
  expect(await textOf(page)).not.toMatch(/Ends/);
  const { entry } = JSON.parse(await downloaded(page, 'Download the receipt'));
  await follow(page, 'Audit');
  expect(JSON.parse(await downloaded(page, `Receipt for entry ${entry.seq}`)).entry).toEqual(entry);
});

it("leads to a partner's agents while it is down, and removes it once it is quarantined", async (context) => {
  const { acme, globex } = await startPartners();
  await acme.admin.grants.add({ to: PLANNER, capabilities: ['files:read'] });
  const page = await openConsole(context, acme, `agents/plannr@${PARTNER}`, REFUSED);
  await press(page, 'Suspend here…');
  await sees(page, 'check the spelling');
  await page.keyboard.type('Odd traffic.\n');
  await sees(page, 'says that it shares no agent with this ID');
  expect(await textOf(page)).not.toMatch(/signed|Vouched|Registered|Revision/);
  await inspect(page, 'agent-mistyped');

  await follow(page, PARTNER);
  await press(page, 'Test the link');
  await sees(page, /Tested.*Passed/s);
  await globex.stop();
  await sees(page, /Down\s+since \d{4}-.*has not answered since.*Last error.*Suspended here.*plannr@/s);
  expect(await textOf(page)).not.toMatch(/Passed/);
  await inspect(page, 'peer-down');

  const { token } = await acme.admin.tokens.create('on-call', 'responder');
  const onCall = await openConsole(context, { url: acme.url, token }, 'agents', REFUSED);
  await sees(onCall, /Suspended here.*plannr@/s);
  await onCall.getByLabel('Open an agent by its ID').fill(` ${PLANNER} `);
  await inspect(onCall, 'agents-partner-down');
  await press(onCall, 'Open');
  await sees(onCall, /gave no answer.*Grants.*files:read/s);
  await inspect(onCall, 'agent-partner-down');
  await press(onCall, 'Suspend here…');
  await onCall.keyboard.type('Its node is down.\n');
  await sees(onCall, 'gives no answer about this agent now');

  const restore = await backUp(globex);
  await globex.start();
  await sees(page, 'Healthy');
  expect(await textOf(page)).not.toMatch(/Last error|has not answered/);
  await globex.register('lost');
  await expect.poll(() => acme.admin.get(`lost@${PARTNER}`).catch(() => {})).toBeDefined();
  await globex.stop();
  await restore();
  await globex.start();
  await sees(page, 'Quarantined');
  await press(page, 'Remove…');
  await inspect(page, 'remove-quarantined');
  await press(page, 'Remove');
  await sees(page, /Withdrawn.*still quarantined/s);
  await follow(page, PLANNER);
  await press(page, 'Unsuspend here…');
  await page.keyboard.type('It is gone.\n');
  await sees(page, 'You lifted the suspension here');
});

it('changes an agent, shows the consequences, and brings back nothing that another admin removed', async (context) => {
  const { acme } = await startPartners();
  const id = PLANNER.split('@')[0];
  await acme.admin.peers.update(PARTNER, { share: ['mail:*'] });
  const fields = { capabilities: ['files:read', 'pay:out', 'old'], tags: ['a, b'], metadata: { team: 'x' } };
  const stolen = await acme.register(id, fields);
  const page = await openConsole(context, acme, `agents/${id}`, REFUSED);
  const sent: string[] = [];
  page.on('request', (request) => sent.push(request.postData() ?? ''));
  const field = (name) => page.getByRole('dialog').getByLabel(name, { exact: true });
  const finish = async (verb) => {
    await press(page, verb);
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    return acme.admin.entry(id);
  };

  await press(page, 'Capabilities…');
  await field('Capabilities').fill('files:read pay:out mail:send');
  await sees(page, /Gains\s+mail:send\s+Drops\s+old.*New to\s+globex/s);
  await acme.admin.setCapabilities(id, { capabilities: ['files:read', 'old'] });
  await press(page, 'Save');
  await sees(page, /Not saved.*− pay:out/s);
  await inspect(page, 'edit-capabilities');
  expect((await finish('Save')).capabilities.sort()).toEqual(['files:read', 'mail:send']);

  await press(page, 'Tags…');
  await field('Tags').fill('a, b\nnight shift');
  await page.reload();
  await sees(page, '+ night shift');
  expect((await finish('Save')).tags).toEqual(['a, b', 'night shift']);
  expect(sent.findLast((body) => body.includes('night'))).toBe('{"tags":["a, b","night shift"]}');

  await press(page, 'Card…');
  await field('Card').fill('{"name": ');
  await press(page, 'Save');
  await page.locator('textarea[aria-invalid]').waitFor();
  const skills = ['mail:send', 'pay:out'].map((skill) => ({
    id: skill,
    name: skill,
    description: 'x',
    tags: [],
  }));
  const card = {
    name: 'Mailer',
    description: 'Sends mail.',
    version: '1',
    url: 'https://a.example/',
    capabilities: {},
    skills,
  };
  const asFile = (text) => ({ name: 'file', mimeType: 'text/plain', buffer: Buffer.from(text) });
  await field('Read it from a file').setInputFiles(asFile(`\ufeff${JSON.stringify(card)}\r\n`));
  await sees(page, /\+ https:\/\/a.example.*served without pay:out/s);
  await inspect(page, 'edit-card');
  expect((await finish('Save')).metadata).toEqual({
    team: 'x',
    agent_card: expect.objectContaining({ name: 'Mailer' }),
  });

  await press(page, 'Visibility…');
  await page.getByLabel('Private.').check();
  await sees(page, /Hidden from\s+globex/);
  expect((await finish('Save')).visibility).toBe('private');

  await press(page, 'Owner…');
  await field('Owner').fill('finanse');
  await sees(page, "finanse is not one of this node's owners");
  await inspect(page, 'edit-owner');
  expect((await finish('Transfer')).owner.id).toBe('finanse');

  await sees(page, 'finanse (');
  await press(page, 'Recover…');
  const pem = await downloaded(page, 'Make and save a key');
  await field('Choose the saved key file').setInputFiles(asFile(pem));
  await field('Reason').fill('Its key leaked.');
  await inspect(page, 'recover');
  // The thief cannot hold a recovery off by changing the agent.
  await acme.anyone.update(id, { tags: ['mine'] }, { key: stolen });
  expect((await finish('Recover')).identity_ref.public_key).toBe(
    (await parsePrivateKey(Buffer.from(pem))).publicKey,
  );
  await sees(page, /Recovery.*Confirmed.*Download the receipt/s);
  await inspect(page, 'recovered');
  expect(sent.join()).not.toContain(pem.split('\n')[1]);
});

it("pauses a partner, and stops all of an owner's agents with one receipt", async (context) => {
  const { acme } = await startPartners();
  await acme.admin.owners.add({ id: 'platform', capabilities: ['*'] });
  await Promise.all(['a', 'b', 'c'].map((id) => hire(acme, id)));
  const page = await openConsole(context, acme, 'owners/platform', /status of 403/);
  await press(page, 'Suspend all…');
  await page.getByText('Agents (3)').waitFor();
  await page.getByLabel('Reason').fill('The team has left.');
  await press(page, 'Suspend');
  await sees(page, /3 of 3 changed, and 0 failed\. Confirmed/);
  expect(verifyReceipt(JSON.parse(await downloaded(page, 'Download the receipt'))).earlier).toHaveLength(2);
  await inspect(page, 'owner-suspended');

  await page.goto(`${acme.url}/console/agents/${PLANNER}`);
  await press(page, 'Pause partner…');
  await press(page, 'Pause');
  // The node refuses to list the rights of a paused partner's agent, and the page says why.
  await sees(page, /Its organisation is paused here.*Its grants are kept/s);
  await page.goto(`${acme.url}/console/federation/peers/${PARTNER}`);
  await sees(page, /Paused .*its grants are kept/s);
  await inspect(page, 'peer-paused');
  await press(page, 'Resume partner…');
  await press(page, 'Resume');
  await expect.poll(async () => (await acme.admin.peers.get(PARTNER)).paused_at).toBeNull();
});
