import { existsSync, readdirSync, renameSync } from 'node:fs';
import Database from 'better-sqlite3';
import { beforeAll, describe, expect, test } from 'vitest';
import { PrivateKey, parsePrivateKey } from '../../src/client/index.js';
import { rollOver, verifyIdentity } from '../../src/core/federation/identity.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
let node: Served;
let lines: string[];

beforeAll(async () => {
  node = await here.serve('--org acme.example');
  for (const agent_id of ['a', 'b', 'c']) {
    await node.admin.register({ agent_id, owner: 'ops' }, { key: PrivateKey.generate() });
  }
  await node.admin.revoke('b');
  here.write('log.jsonl', await here.text('audit export'));
  here.write('saved.checkpoint', await here.text('audit checkpoint'));
  lines = here.read('log.jsonl').trimEnd().split('\n');
});

describe('audit', () => {
  test('an export is the same from the folder and over HTTP', async () => {
    expect(await here.text(`audit export --url ${node.url}`)).toBe(here.read('log.jsonl'));
    expect(lines.map((line) => JSON.parse(line).seq)).toEqual([...lines.keys()]);
  });

  test('verify reads files as Windows saves them', async () => {
    for (const name of ['log.jsonl', 'saved.checkpoint']) {
      here.write(
        `windows-${name}`,
        Buffer.from(`\uFEFF${here.read(name).replaceAll('\n', '\r\n')}`, 'utf16le'),
      );
    }
    const report = await here.json(
      `audit verify windows-log.jsonl --checkpoint windows-saved.checkpoint --fingerprint ${node.fingerprint}`,
    );
    expect(report).toMatchObject({ valid: true, entries: lines.length, unchecked: [] });
  });

  test('verify names the first bad entry', async () => {
    const input = lines.with(3, lines[3]?.replace('"ops"', '"eve"') ?? '').join('\n');
    const result = await here.run('audit verify -', { input });
    expect(result).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('Entry 3 is bad') });
  });

  test('a slice is checked as far as it can be, and never passes for a log', async () => {
    const slice = await here.text('audit export --after 1 --limit 3');
    expect(slice.trimEnd().split('\n')).toEqual(lines.slice(2, 5));
    here.write('slice.jsonl', slice);
    here.write('anchor.json', JSON.stringify(await node.admin.anchor()));
    const { code, stdout } = await here.run('audit verify slice.jsonl --keys anchor.json --json');
    expect(code).toBe(7);
    expect(JSON.parse(stdout)).toMatchObject({ valid: false, first: 2, last: 4, signatures_checked: 3 });
    expect((await here.run('audit verify slice.jsonl --state none.state')).code).toBe(1);
  });

  test('one state serves for an export, a node and a store', async () => {
    await here.run('audit verify - --state audit.state', { input: lines.slice(0, 3).join('\n') });
    expect(await here.json(`audit verify --url ${node.url} --state audit.state`)).toMatchObject({
      entries: lines.length,
      resumed_from: 3,
      unchecked: expect.arrayContaining([expect.stringContaining('entries 0 to 2 again')]),
    });
    const { stdout, stderr } = await here.run('audit verify --data data --state audit.state');
    expect(stdout).toMatch(/every stored record matches.*with 0 new entries/s);
    expect(stderr).toBe('');
  });

  test('a cut tail fails with a checkpoint, and without one verify says that it could not tell', async () => {
    here.write('cut.jsonl', lines.slice(0, -1).join('\n'));
    expect((await here.run('audit verify cut.jsonl --checkpoint saved.checkpoint')).code).toBe(1);
    expect(await here.text('audit verify cut.jsonl')).toMatch(/pass --fingerprint.*\n.*pass --checkpoint/);
  });

  test('rebuild makes a store, in which verify finds an edited record', async () => {
    await here.text('audit rebuild log.jsonl --data edited');
    expect(await here.json('audit verify --data edited')).toMatchObject({ valid: true, checked: 'store' });
    const db = new Database(here.path('edited/registry.sqlite'));
    db.exec(`UPDATE documents SET json = replace(json, 'revoked', 'active') WHERE kind = 'agent'`).close();
    const result = await here.run('audit verify --data edited');
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('agent record "b" differs') });
  });

  test('a node rebuilt from an export and its root key serves again', async () => {
    await here.text('audit rebuild log.jsonl --data rebuilt');
    await here.text('node rotate-key --data rebuilt --root-key data/keys/root.pem');
    const rebuilt = await here.serve('--data rebuilt', { AGENT_REGISTRY_ADMIN_TOKEN: 'chosen' });
    expect(rebuilt.fingerprint).toBe(node.fingerprint);
    expect((await rebuilt.admin.get('b')).status).toBe('revoked');
  });
});

describe('node', () => {
  const ROOT = 'data/keys/root.pem';
  const served = async (): Promise<ReturnType<typeof verifyIdentity>> =>
    verifyIdentity(await node.admin.anchor());
  const publicKeyIn = (name: string): string => parsePrivateKey(here.read(name)).publicKey;

  test("a stranger's root key changes nothing", async () => {
    here.key('stranger.pem');
    const before = readdirSync(here.path('data/keys'));
    expect((await here.run('node rotate-key --root-key stranger.pem')).code).toBe(2);
    expect(readdirSync(here.path('data/keys'))).toEqual(before);
  });

  test('a running node rolls its signing key, and replaces one that is compromised', async () => {
    const { keys } = await here.json('node rotate-key');
    await here.text(`node mark-compromised --kid ${keys[1].kid}`);
    expect((await served()).keys.map(({ status }) => status)).toEqual([
      'superseded',
      'compromised',
      'active',
    ]);
  });

  test('rotate-root replaces the root, and finishes what a crash left', async () => {
    await here.text('node rotate-root');
    expect((await served()).roots[1]).toBe(publicKeyIn(ROOT));

    const newRoot = here.key('data/keys/root.next.pem');
    await node.admin.updateIdentity(rollOver(await served(), parsePrivateKey(here.read(ROOT)), { newRoot }));
    expect((await here.json('node rotate-root')).roots).toHaveLength(3);
    expect(publicKeyIn(ROOT)).toBe(newRoot.publicKey);
  });

  test('a root that is kept off the node stays off it, and the whole log still verifies', async () => {
    renameSync(here.path(ROOT), here.path('safe.pem'));
    await here.text('node rotate-root --root-key safe.pem --new-root-key safe-2.pem');
    expect((await served()).roots.slice(2)).toEqual([publicKeyIn('safe.pem'), publicKeyIn('safe-2.pem')]);
    expect(existsSync(here.path(ROOT))).toBe(false);
    const report = await here.json(
      `audit verify --checkpoint saved.checkpoint --fingerprint ${node.fingerprint}`,
    );
    expect(report.entries).toBe(lines.length + 5);
  });
});
