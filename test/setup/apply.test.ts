import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/index.js';
import { startWithIssuer } from '../issuers/scene.js';
import { startIssuer } from '../support/issuer.js';
import { collect, startNode } from '../support/nodes.js';
import { filesOf, grantsAt, logSize, startUnpaired, summary } from './scene.js';

const MAIN = { set: 'main' };
const PRUNE = { ...MAIN, prune: true, approve: () => {} };
const READERS = { name: 'readers', to: 'bot', capabilities: ['files:read'] };

async function withEverything() {
  const scene = await startUnpaired();
  const { url, audience } = await startIssuer({ clock: scene.clock });
  const setup = {
    owners: [
      { id: 'ops', type: 'team', public_key: PrivateKey.generate().publicKey, capabilities: ['deploy:*'] },
    ],
    issuers: [
      {
        id: 'corp',
        url,
        audience,
        people: { recheck: '2h' },
        rules: [{ claims: { level: 7 }, role: 'owner', owner: 'ops' }],
      },
    ],
    apps: [{ id: 'editor', redirect_uris: ['http://127.0.0.1/callback'] }],
    peers: [scene.globex.anchor],
    grants: [
      { name: 'partner', to: 'CI-*@globex.example', capabilities: ['files:*'], when: 'method == "GET"' },
      { name: 'people', to: 'app:editor', capabilities: ['files:read'], acting_for: 'group:finance' },
    ],
    // No event of these tests matches, so nothing is sent.
    webhooks: [{ url: `${scene.globex.url}/hook/s3cret`, events: ['peer.quarantine'] }],
    agents: [{ agent_id: 'bot', owner: 'ops', capabilities: ['deploy:production'], tags: ['prod'] }],
  };
  return { ...scene, setup };
}

it('makes an empty node match a file of everything, and then changes nothing', async () => {
  const { acme, setup, apply, diff } = await withEverything();
  const planned = await diff(setup, MAIN);
  expect(planned.changes).toHaveLength(8);
  expect(JSON.stringify(planned)).not.toContain('s3cret');
  expect(await apply(setup, MAIN)).toEqual(planned);
  expect(await acme.admin.get('bot')).toMatchObject({
    owner: 'ops',
    capabilities: ['deploy:production'],
    tags: ['prod'],
  });
  expect(await acme.admin.peers.get('globex.example')).toMatchObject({ trust_claims: false });
  const size = await logSize(acme);
  expect(await apply(setup, PRUNE)).toMatchObject({ changes: [], left: [] });
  expect(await apply(await acme.admin.setup.export(), PRUNE)).toMatchObject({ changes: [], left: [] });
  expect(await diff(await acme.admin.setup.export({ format: 'json' }))).toMatchObject({ changes: [] });
  expect(await logSize(acme)).toBe(size);

  setup.owners[0].capabilities = [];
  setup.issuers[0].people = undefined;
  setup.apps[0].redirect_uris = ['http://127.0.0.1/other'];
  Object.assign(setup.peers[0], { share: ['files:*'] });
  setup.grants[0].when = undefined;
  setup.webhooks[0].events.push('peer.readmit');
  expect(
    (await apply(setup, MAIN)).changes.map(({ action, fields }) => `${action} ${Object.keys(fields)}`),
  ).toEqual(
    ['capabilities', 'redirect_uris', 'share', 'when', 'events', 'people'].map((field) => `change ${field}`),
  );
  expect(await collect(acme.admin.webhooks.list())).toHaveLength(1);
  await acme.verify();
});

it('adds a grant after the issuer of its approvers, and only then prunes the one that it succeeds', async () => {
  const { apply, diff, setup } = await withEverything();
  await apply({ grants: [READERS] }, MAIN);
  const terms = { approvers: ['group:security'], limit: { calls: 5, per: '1h' } };
  const next = { ...setup, grants: [{ ...READERS, name: 'approved', ...terms }] };
  expect(summary(await apply(next, PRUNE)).slice(-3)).toEqual([
    'add issuer corp',
    'add grant approved',
    'remove grant readers',
  ]);
  expect(summary(await diff(next, PRUNE))).toEqual([]);
});

it('prunes only what its own set made, and brings that back when it is listed again', async () => {
  const { acme, setup, apply } = await withEverything();
  await acme.admin.grants.add({ ...READERS, name: 'by-hand' });
  await apply({ grants: [READERS] }, { set: 'other' });
  await apply({ ...setup, grants: [...setup.grants, { ...READERS, name: 'by-hand' }] }, MAIN);
  await expect(apply({ grants: [READERS] }, MAIN)).rejects.toThrow('belongs to the set other');
  expect(await apply('', MAIN)).toMatchObject({ changes: [], left: { length: 8 } });
  await expect(apply('# nothing', { ...MAIN, prune: true })).rejects.toThrow('empty file');
  await expect(apply('', { prune: true })).rejects.toThrow('--set');

  const pruned = await apply('', PRUNE);
  expect(summary(pruned).map((line) => line.split(' ', 2).join(' '))).toEqual([
    'disable owner',
    'remove app',
    'pause peer',
    'remove grant',
    'remove grant',
    'remove webhook',
    'remove issuer',
  ]);
  expect(pruned.left).toMatchObject([{ key: 'by-hand', why: expect.stringContaining('did not make it') }]);
  expect(await grantsAt(acme)).toEqual(['by-hand files:read', 'readers files:read']);
  expect(await acme.admin.peers.get('globex.example')).toMatchObject({
    we_trust: true,
    paused_at: expect.any(String),
  });

  expect((await apply(setup, MAIN)).changes).toHaveLength(7);
  await apply({ ...setup, grants: [READERS, { ...READERS, name: 'by-hand' }] }, { ...PRUNE, adopt: true });
  expect((await apply('', PRUNE)).changes).toHaveLength(7);
  expect(await grantsAt(acme)).toEqual([]);
});

it('undoes no removal or pause that was made outside it, even for a changed entry, until it is told to', async () => {
  const { acme, setup, apply } = await withEverything();
  const { admin } = acme;
  await apply(setup);
  await admin.grants.remove('partner');
  await admin.peers.pause('globex.example');
  await admin.owners.update('ops', { disabled: true });
  await admin.apps.remove('editor');
  await admin.issuers.remove('corp');
  await admin.webhooks.remove((await collect(admin.webhooks.list()))[0].id);
  await admin.suspend('bot');
  setup.grants[0].capabilities = ['files:read'];
  const size = await logSize(acme);
  expect(await apply(setup, PRUNE)).toMatchObject({ changes: [], left: { length: 7 } });
  expect(await logSize(acme)).toBe(size);
  expect(await apply(setup, { revive: true })).toMatchObject({ changes: { length: 7 }, left: [] });
  expect((await admin.get('bot')).status).toBe('suspended');

  await admin.peers.remove('globex.example');
  expect(await apply(setup)).toMatchObject({ changes: [], left: [{ kind: 'peer' }, { kind: 'grant' }] });
  expect(summary(await apply(setup, { revive: true }))).toEqual([
    'add peer globex.example',
    'add grant partner',
  ]);
});

it("lifts a pause that a file made, and not a responder's later one", async () => {
  const { acme, globex, apply } = await startUnpaired();
  const peers = [{ ...globex.anchor, trust_claims: true }];
  await apply({ peers: [{ ...peers[0], paused: true }] });
  expect(summary(await apply({ peers }))).toEqual(['resume peer globex.example']);
  await acme.admin.peers.pause(globex.org);
  await apply({ peers: [{ ...peers[0], paused: true }] });
  expect(await apply({ peers })).toMatchObject({ changes: [], left: [{ key: globex.org }] });
});

it('replaces an exported grant that had no name, and adds no twin', async () => {
  const { acme, apply } = await startUnpaired();
  await acme.admin.grants.add({ to: 'bot', capabilities: ['files:read'] });
  const exported = await acme.admin.setup.export();
  expect((await apply(exported)).changes).toEqual([]);
  await apply(exported.replace('files:read', 'files:list'));
  expect(await grantsAt(acme)).toEqual([expect.stringMatching(/^grant-\w+ files:list$/)]);
  await acme.verify();
});

it('goes on past a grant that has run out and an agent that was revoked, and ends a grant whose end moves to the past', async () => {
  const { acme, clock, apply } = await startUnpaired();
  const until = clock.now() + 500;
  await apply({
    grants: [
      { ...READERS, until },
      { ...READERS, name: 'cut' },
    ],
  });
  clock.advance(500);
  const ended = await apply({
    grants: [
      { ...READERS, until },
      { ...READERS, name: 'cut', until },
    ],
  });
  expect([summary(ended), ended.left.length, await grantsAt(acme)]).toEqual([['remove grant cut'], 1, []]);
  expect((await apply({ grants: [READERS, { ...READERS, name: 'cut' }] })).changes).toHaveLength(2);
  await acme.admin.revoke('bot');
  const after = await apply({
    agents: [{ agent_id: 'bot', tags: ['x'] }],
    grants: [{ ...READERS, name: 'new' }],
  });
  expect(after).toMatchObject({ changes: [], left: { length: 2 } });
});

it('names the line of what is wrong, and changes nothing', async () => {
  const { acme, globex, apply } = await startUnpaired();
  const good = 'owners:\n  - { id: ops, capabilities: [] }\n';
  const grant = 'grants:\n  - name: a\n    capabilities: [x]\n';
  const peer = `peers:\n  - org: globex.example\n    url: ${globex.url}\n    fingerprint: `;
  const issuer = 'issuers:\n  - id: corp\n    url: http://127.0.0.1:1\n    audience: a\n    rules:\n';
  const size = await logSize(acme);
  for (const [text, line, cause] of [
    [`${grant}    to: bot\n    colour: red`, 7, '"colour" is not a known field'],
    [`${grant}    to: bot\n  - { name: a, to: bot, capabilities: [y] }`, 7, 'already, at acme.yaml, line 4'],
    [`${grant}    to: x@initech.example`, 6, 'not a peer'],
    [`${grant}    to: bot\n    when: method ==`, 7, 'CEL'],
    [`${grant}    to: bot\n    when: person.name == "x"`, 7, 'acting_for'],
    [`${grant}    to: bot\n    approvers: [group:ops]`, 7, 'can match nobody'],
    [`${grant}    to: bot\n    approvers: [acting_for]`, 7, 'can match nobody'],
    [`${grant}    to: nobody`, 6, 'no agent nobody'],
    [`${grant}    to: app:editor\n    acting_for: "*"`, 6, 'no app'],
    [`${grant}    to: *@globex.example`, 6, 'quotes'],
    [`${grant}    to: bot\n    to: bot`, 7, 'twice'],
    ['grants:\n  - { to: bot, capabilities: [x] }', 4, '"name": This field is required'],
    ['grants:\n  name: a', 3, 'must be a list'],
    ['tokens: []', 3, 'not known here'],
    ['agents:\n  - agent_id: ghost', 4, 'private key'],
    ['agents:\n  - agent_id: bot\n    tags: [1.10]', 5, 'quotes'],
    ['apps:\n  - id: editor', 4, 'redirect'],
    [`${peer}${acme.anchor.fingerprint}`, 5, 'fingerprint'],
    [`${peer}${globex.anchor.fingerprint}\n    witnesses: [initech.example]`, 7, 'not a peer'],
    [`${issuer}      - { claims: { sub: x }, role: owner, owner: ghost }`, 8, 'no owner'],
    [`webhooks:\n  - url: ${globex.url}\n    headers_file: missing`, 5, 'missing'],
  ] as const) {
    const { message } = await apply(good + text).catch((error) => error);
    expect.soft(message, text).toMatch(new RegExp(`^acme.yaml, line ${line}[:,].*${cause}`));
  }
  await expect(apply(`${grant}    to: nobody\nagents: [{ agent_id: ghost }]`)).rejects.toMatchObject({
    extra: { problems: { length: 2 } },
  });
  expect(await logSize(acme)).toBe(size);
});

it('reads a file as people save it', async () => {
  const { diff } = await startUnpaired();
  const clean =
    'grants:\n  - name: a\n    to: bot\n    capabilities: [x]\n    when: >-\n      method ==\n      "GET"\n';
  const plan = await diff(clean);
  expect(plan.changes[0].fields.when).toEqual({ to: 'method == "GET"' });
  for (const saved of [
    `\uFEFF${clean}`,
    clean.replaceAll('\n', '\r\n'),
    `---\n${clean}---\napps:\n`,
    clean.trimEnd(),
  ])
    expect(await diff(saved)).toEqual(plan);
});

it("exports an agent's text so that it reads back the same, and cannot steer a terminal", async () => {
  const node = await startNode();
  const metadata = {
    '<<': 'no',
    'a: b': ['1.10', 'null', '“x”', 'a:', '// x', 1.5],
    text: 'one\ntwo\u001b[2J\u009b\u202e\u{e0041}\u00a0',
  };
  await node.register('007', { metadata, tags: ['true', '1e3'] });
  const text = await node.admin.setup.export();
  expect(text).not.toMatch(/(?!\n)[\p{Cc}\p{Cf}]/u);
  await node.admin.update('007', { metadata: {}, tags: [] });
  await node.admin.setup.apply(filesOf(text));
  expect(await node.admin.get('007')).toMatchObject({ metadata, tags: ['true', '1e3'] });
});

it("applies with an issuer's JWT, and never prunes the issuer that it signs in through", async () => {
  const { node, jwtOf } = await startWithIssuer();
  await node.register('bot');
  const job = node.client({ token: await jwtOf('admins') }).setup;
  await job.apply(filesOf(await job.export()), { ...MAIN, adopt: true });
  await job.apply(filesOf({ grants: [READERS] }), MAIN);
  expect((await node.admin.grants.get('readers')).granted_by).toMatch(/^oidc:corp:/);
  await expect(job.apply(filesOf({ grants: [READERS] }), PRUNE)).rejects.toThrow(
    'signs in through the issuer corp',
  );
  await expect(node.client({ token: await jwtOf('staff') }).setup.apply(filesOf(''))).rejects.toMatchObject({
    code: 'forbidden',
  });
});
