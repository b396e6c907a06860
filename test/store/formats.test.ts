import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { Block } from '../../src/calls/stored/blocks.js';
import { KEYS } from '../../src/calls/stored/layout.js';
import { parseNote } from '../../src/core/log/checkpoint.js';
import { appendLeaf, hashOfSubtrees } from '../../src/core/log/merkle.js';
import { openRegistry } from '../../src/index.js';
import { CommittedRecords } from '../../src/log/records.js';
import { verifyStore } from '../../src/log/verify.js';
import { restore } from '../../src/node/backup.js';
import { DataFolder } from '../../src/node/data-folder.js';
import v1 from '../fixtures/v1/backup/backup.json';
import v2 from '../fixtures/v2/backup/backup.json';
import v3 from '../fixtures/v3/backup/backup.json';
import v4 from '../fixtures/v4/backup/backup.json';
import v5 from '../fixtures/v5/backup/backup.json';
import v6 from '../fixtures/v6/backup/backup.json';
import { ManualClock } from '../support/clock.js';
import { collect, newDatabase, tempFolder } from '../support/nodes.js';

const FORMS = ['SQLite file', 'backup'];
const V1_KINDS = ['agent', 'approval', 'delegation', 'key', 'node', 'owner', 'peer', 'token', 'webhook'];

/** Opens a copy of a fixture, once its whole log has been replayed. */
async function open(version: string, form: string, { fingerprint, entries }) {
  const fixture = join('test/fixtures', version);
  const folder = new DataFolder(tempFolder());
  const mongodb = form === 'backup' ? newDatabase() : undefined;
  if (form === 'backup') await restore(join(fixture, 'backup'), folder, () => folder.open('fill', mongodb));
  else cpSync(fixture, folder.path, { recursive: true });
  const registry = await openRegistry({ data: folder.path, mongodb, clock: new ManualClock() });
  onTestFinished(() => registry.close());

  const store = await folder.open('read', mongodb);
  onTestFinished(() => store.close());
  expect(await verifyStore(store)).toMatchObject({ fingerprint, entries });
  return { registry, store };
}

it.each(FORMS)("version 1's %s opens whole", async (form) => {
  const { registry } = await open('v1', form, v1);
  const kinds = (await collect(registry.audit.entries())).flatMap(({ records }) =>
    records.map(({ kind }) => kind),
  );
  expect(new Set(kinds)).toEqual(new Set(V1_KINDS));

  const { agents } = await registry.list({ capability: 'deploy:staging' });
  expect(agents.map(({ agent_id, status }) => `${agent_id} ${status}`)).toEqual([
    'planner rotating',
    'spare suspended',
    'worker revoked',
  ]);
  expect((await registry.list({ q: 'déploiements', tag: 'ci' })).agents).toMatchObject([
    { last_seen: '2026-05-26T12:00:00.000Z' },
  ]);
  expect(await collect(registry.approvals.list())).toHaveLength(1);
  expect(await collect(registry.delegations.list({ subject_id: 'spare' }))).toMatchObject([
    { task: { ref: 'v1' } },
  ]);
  expect((await registry.peers.get('globex.example')).state).toBe('trusted');
});

it.each(FORMS)("version 2's %s opens whole", async (form) => {
  const { registry, store } = await open('v2', form, v2);
  const entries = await collect(registry.audit.entries());
  expect(entries.find(({ registry_action }) => registry_action === 'suspend')).toMatchObject({
    version: 2,
    authenticated_as: 'owner:platform',
    request: { revision: 1 },
  });
  expect(await registry.get('stolen')).toMatchObject({ status: 'suspended', revision: 3, tags: ['thief'] });
  expect(await registry.peers.get('globex.example')).toMatchObject({ state: 'trusted', trust_claims: false });

  const grants = await collect(registry.grants.list({ status: 'all' }));
  expect(grants.map(({ to, status }) => `${to} ${status}`).sort()).toEqual([
    '*@initech.example peer_removed',
    'bot@globex.example expired',
    'ci-*@globex.example active',
    'planner active',
    'planner removed',
  ]);
  expect(await collect(registry.grants.list({ to: 'ci-*@globex.example' }))).toMatchObject([
    { holding: 'role:ci', when: "method == 'GET'", until: '2026-05-27T12:00:00.000Z' },
  ]);
  expect((await registry.rights('planner')).rights).toMatchObject([
    { capability: 'deploy:staging', source: 'capability' },
    { capability: 'files:read', source: 'grant' },
  ]);

  // A fixture has no private keys, so its node cannot look up a partner's agent.
  const suspensions = await collect(
    new CommittedRecords(store).scan('local_suspension', { terms: [['open']] }),
  );
  expect(suspensions.map(({ value }) => value.agent_id)).toEqual(['noisy@globex.example']);
});

it.each(FORMS)("version 3's %s opens whole", async (form) => {
  const { registry } = await open('v3', form, v3);
  // The SQLite file has a saved index, so these fail if terms change and INDEX_KIND does not.
  for (const [text, id] of [
    ['checking an invoice', 'clerk'],
    ['发票', 'fapiao'],
    ['договор', 'perevod'],
    ['books', 'auditor'],
  ])
    expect((await registry.search(text, { org: 'acme.example' })).agents).toMatchObject([{ agent_id: id }]);

  const tasks = await collect(registry.delegations.list({ issuer_id: 'planner' }));
  expect(tasks.map(({ skill, status, scope }) => [skill, status, scope.actions]).sort()).toEqual([
    ['audit:code', 'completed', []],
    ['audit:tax', 'pending', ['ledger:read']],
  ]);
});

it.each(FORMS)("version 4's %s opens whole", async (form) => {
  const { registry, store } = await open('v4', form, v4);
  const records = new CommittedRecords(store);
  expect(await records.get('agent', 'job-a')).toMatchObject({
    enrolled_by: 'oidc:corp:system:serviceaccount:prod:a',
  });
  expect((await registry.get('paused')).suspension).toMatchObject({ by: 'responder' });
  expect((await collect(registry.audit.entries({ agentId: 'lost' }))).at(-1)).toMatchObject({
    registry_action: 'revoke.again',
    new_status: 'revoked',
  });
  expect(await collect(registry.issuers.list())).toMatchObject([{ id: 'corp', revision: 2 }]);
  expect((await registry.owners.get('platform')).public_key).toBeNull();
  expect((await collect(registry.tokens.list())).map(({ role, expires_at }) => [role, expires_at])).toEqual([
    ['admin', undefined],
    ['guard', '2026-05-27T12:00:00.000Z'],
    ['responder', undefined],
  ]);
  expect((await registry.peers.get('globex.example')).witnesses).toEqual(['initech.example']);
});

it.each(FORMS)("version 5's %s opens whole", async (form) => {
  const { registry, store } = await open('v5', form, v5);
  const search = async (filters) => (await collect(registry.calls.pages(filters)))[0];
  const outcome = { status: 200, error: null, ms: 5 };
  const { calls, gaps } = await search({ agent: 'planner' });
  expect(calls).toMatchObject([{ tool: 'after' }, { tool: 'late', outcome }]);
  expect(gaps).toContainEqual(expect.objectContaining({ why: 'overflow', count: 9 }));
  expect((await search({ agent: '*@globex.example' })).calls).toMatchObject([
    { arguments: { path: '/données' } },
  ]);
  expect((await search({ verdict: 'refused' })).calls).toHaveLength(70);
  expect((await search({ agent: 'expired' })).calls).toEqual([]);

  // The first tree's leaves, with their salts, still give the root that the log has sealed.
  const blocks = await Promise.all((await store.calls.get([0, 64].map(KEYS.block))).map(Block.unpack));
  let edge = [];
  for (let position = 0; position < 75; position++)
    ({ edge } = appendLeaf(edge, blocks[position >> 6].hash(position)));
  const seals = (await collect(registry.audit.entries())).flatMap(({ records }) => records);
  const { checkpoint } = seals.find(({ kind, value }) => kind === 'seal' && value.size === 75).value;
  expect([...hashOfSubtrees(edge.map(({ hash }) => hash))]).toEqual([...parseNote(checkpoint).root]);
});

it.each(FORMS)("version 6's %s opens whole", async (form) => {
  const { registry, store } = await open('v6', form, v6);
  const isRestored = form === 'backup';
  const at = '2026-05-26T11:59:00.000Z';
  const files = { name: 'files:read', url: 'https://files.acme.example' };
  const notes = await collect(store.notes());
  const noted = (name: string) =>
    Object.fromEntries(
      notes.filter(({ kind }) => kind === `note:${name}`).map(({ id, json }) => [id, JSON.parse(json)]),
    );

  expect(await collect(registry.issuers.list())).toMatchObject([
    { id: 'corp', audience_claim: 'aud', people: { name: 'email', groups: 'groups', recheck: 7200 } },
  ]);
  expect(noted('issuer')['corp keys'].document.keys).toMatchObject([{ kid: 'key-1' }]);
  const people = await collect(registry.people.list());
  expect(people).toMatchObject([
    { name: 'officer@acme.example', groups: ['security'], status: 'active' },
    { name: 'intern@acme.example', status: 'suspended', suspended_at: at },
    { name: 'senior-analyst@acme.example', groups: ['finance', 'équipe'], signed_in_at: at },
    { name: null, groups: [], status: 'erased' },
  ]);
  const [officer, intern, analyst, erased] = people;
  expect((await registry.people.get('analyst@acme.example')).id).toBe(analyst.id);
  expect(noted('person-erased')).toEqual({ [erased.id]: Date.parse(at) });

  expect(await collect(registry.apps.list())).toMatchObject([
    { id: 'editor', redirect_uris: ['http://127.0.0.1/callback'] },
  ]);
  expect(await new CommittedRecords(store).get('app', 'retired')).toMatchObject({ removed_at: at });
  const consents = await collect(registry.consents.list({ status: 'all' }));
  expect(consents).toMatchObject([
    { person: intern.id, status: 'revoked', ended_at: at },
    { person: analyst.id, capabilities: ['before:restore'], status: 'revoked' },
    { person: analyst.id, to: 'app:editor', capabilities: ['files:read'], service: files },
    { person: analyst.id, to: 'bot', capabilities: ['files:delete'], until: '2026-06-25T11:59:00.000Z' },
  ]);
  expect(noted('token-families')[consents[2].consent_id].families).toMatchObject([
    {
      clientId: 'editor',
      resource: files.url,
      refresh: { secret: expect.stringMatching(/^sha256:c1ba6793/) },
    },
  ]);

  const grants = await collect(registry.grants.list({ status: 'all' }));
  const metered = await registry.grants.get('metered');
  expect(grants).toMatchObject([
    { name: 'deletes', acting_for: analyst.name, approvers: ['group:security'], last_used_at: at },
    { name: 'readers', to: 'app:editor', acting_for: 'group:finance', status: 'active' },
    { name: 'pruned', status: 'removed' },
    { grant_id: metered.grant_id, limit: { calls: 5, per: '1d', each: true }, status: 'active' },
    { to: 'planner@globex.example', acting_for: 'group:finance' },
    { name: 'metered', limit: { calls: 2 }, status: 'removed', replaced_by: metered.grant_id },
  ]);
  expect(noted('set-member')).toMatchObject({
    'app editor': { set: 'main', made: true },
    'grant metered': { set: 'main', made: true },
    'grant pruned': { set: null, made: false, stopped: grants[2].grant_id },
    'grant readers': { set: 'main', made: true },
  });
  expect(noted('apply-turn').turn).toMatchObject({ by: 'admin:admin', members: 4 });

  // A backup keeps the counts, but a restore takes their window as used up.
  expect(Object.values(noted('limit-count'))).toMatchObject([{ calls: 3 }, { calls: 3 }]);
  expect(Object.values(noted('limit-door'))).toMatchObject([{ number: 3 }]);
  const use = isRestored ? { calls: 5, restored: true } : { calls: 3 };
  expect(metered.limit_use).toMatchObject({ ...use, resets_at: '2026-05-27T00:00:00.000Z' });
  expect((await registry.rights('bot')).rights).toMatchObject([{ grant_name: 'metered', limit_use: use }]);

  expect(await registry.services()).toMatchObject([{ ...files, protocol: 'http', last_used_at: at }]);
  expect(await registry.peers.get('globex.example')).toMatchObject({
    paused_at: at,
    share_groups: ['finance'],
  });
  // These are encrypted under the signing key, which a fixture lacks.
  for (const name of ['facts-key', 'sealing-key'])
    expect(Object.keys(noted(name))).toEqual(['XQSaj5TfQtYijrSGe-YcZlnPrIoKUmAJ1cBgX7evJKg']);

  // The oldest calls are in an earlier tree, so they are found through its saved index.
  const hers = await registry.calls.search({ person: analyst.name });
  expect(hers.calls).toMatchObject([
    { agent: 'app:editor', path: '/report' },
    { tool: 'delete', approved_by: officer.id, right: { grant_id: grants[0].grant_id } },
    { tool: 'indexed', approved_by: officer.id },
  ]);
  expect(hers.names).toEqual({ [analyst.id]: analyst.name, [officer.id]: officer.name });
  expect(hers.gaps).toContainEqual(
    expect.objectContaining({ person: analyst.id, why: 'overflow', count: 4 }),
  );
  expect((await registry.calls.search({ person: erased.id })).calls).toMatchObject([{ tool: 'forgotten' }]);
  const visits = await registry.calls.search({ person: 'globex.example/visitor@globex.example' });
  expect(visits.calls).toMatchObject([{ agent: 'planner@globex.example' }]);
  expect(Object.values(visits.names)).toEqual(['globex.example/visitor@globex.example']);

  // A backup leaves out requests for approval, and a restore ends every consent.
  const waiting = await collect(registry.callApprovals.list());
  expect(consents.slice(2).map(({ status }) => status)).toEqual(
    Array(2).fill(isRestored ? 'revoked' : 'active'),
  );
  if (isRestored) return expect(waiting).toEqual([]);
  expect(waiting).toMatchObject([
    { status: 'approved', arguments: '{"path":"/approved"}', decided_by: officer.id },
    { status: 'pending', arguments: '{"path":"/pending"}', person_name: analyst.name },
  ]);
  for (const [id, ended] of Object.entries({
    cap_c99e7e62f7fa512974d37280: { status: 'used' },
    cap_caff7e24d8b8c29521332f6b: { status: 'denied', reason: 'Still needed' },
  }))
    expect(await registry.callApprovals.get(id)).toMatchObject({ ...ended, arguments: null });
});
