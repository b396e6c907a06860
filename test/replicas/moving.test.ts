import { execFile } from 'node:child_process';
import { appendFileSync, cpSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createNode, openRegistry, PrivateKey } from '../../src/index.js';
import { migrate } from '../../src/log/transfer.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { inTime, statusAt } from '../federation/scenes.js';
import { freePort, startMongod, withDatabase } from '../support/mongod.js';
import { startNode, tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { startReplicas, useMongoDb, verifyDatabase } from './cluster.js';

const mongo = useMongoDb();

const cli = (...args) =>
  promisify(execFile)(process.execPath, [CLI, ...args, '--json']).then(
    ({ stdout }) => JSON.parse(stdout),
    ({ code, stderr }) => ({ exit: code, detail: JSON.parse(stderr.trim().split('\n').at(-1)).detail }),
  );

describe('migrate', () => {
  it('moves a paired node to two replicas, and its partner goes on with no step of its own', async () => {
    const acme = await startNode('acme.example');
    const { clock } = acme;
    const old = await startNode('globex.example', { clock });
    let [serving, turn] = [[old], 0];
    const address = await startRelay(() => serving[turn++ % serving.length].url);
    await old.admin.peers.add(acme.anchor);
    await acme.admin.peers.add({ ...old.anchor, url: address.url });
    const { last_seen } = await old.anyone.heartbeat('deploy-bot', { key: await old.register('deploy-bot') });
    expect(await statusAt(acme)).toBe('active');

    const [uri, { data }] = [mongo().uri(), old.options];
    expect(await cli('migrate', '--data', data, '--to', uri)).toMatchObject({
      exit: 9,
      detail: expect.stringMatching(/in use/),
    });
    const checkpoint = await old.anyone.audit.checkpoint();
    await old.stop();
    const report = await cli('migrate', '--data', data, '--to', uri);
    expect(report).toMatchObject({ fingerprint: old.anchor.fingerprint, root: checkpoint.split('\n')[2] });
    expect(await cli('migrate', '--data', data, '--to', uri)).toEqual(report);

    serving = await startReplicas('globex.example', 2, uri, { clock, data });
    expect((await serving[1].admin.get('deploy-bot')).last_seen).toBe(last_seen);
    await Promise.all([serving[0].register('new-bot'), acme.register('mine')]);
    await serving[1].admin.revoke('deploy-bot');
    await inTime(clock, () => statusAt(acme)).toBe('revoked');
    expect([
      await statusAt(acme, 'new-bot@globex.example'),
      await statusAt(serving[0], 'mine@acme.example'),
    ]).toEqual(['active', 'active']);
    expect((await acme.entries()).filter((entry) => entry.registry_action === 'peer.quarantine')).toEqual([]);

    // The old copy serves no more, even apart from its folder's mark, and moves nowhere else.
    await expect(createNode({ data, port: 0 })).rejects.toThrow('Pass the `mongodb` option');
    const stray = tempFolder();
    for (const name of ['keys', 'registry.sqlite'])
      cpSync(join(data, name), join(stray, name), { recursive: true });
    await expect(createNode({ data: stray, port: 0 })).rejects.toThrow(/has moved to MongoDB/);
    expect((await cli('migrate', '--data', data, '--to', mongo().uri())).detail).toMatch(/already moved/);
  });

  it('can be run again after an interruption, and neither copy serves wrongly meanwhile', async () => {
    const [data, uri] = [tempFolder(), mongo().uri()];
    const fillWith = async (prefix, count) => {
      const registry = await openRegistry({ data, org: 'acme.example' });
      await Promise.all(
        Array.from({ length: count }, (_, at) =>
          registry.register({ agent_id: `${prefix}-${at}`, owner: 'x' }, { key: PrivateKey.generate() }),
        ),
      );
      await registry.close();
    };
    await fillWith('bot', 600);
    const [source, target] = [new DataFolder(data).openStore(), await openMongo(uri)];
    const append = target.append.bind(target);
    vi.spyOn(target, 'append').mockImplementationOnce(append).mockRejectedValue(new Error('interrupted'));
    await expect(migrate(source, target)).rejects.toThrow('interrupted');
    await Promise.all([source.close(), target.close()]);

    await expect(createNode({ data, port: 0, mongodb: uri })).rejects.toThrow(/was interrupted/);
    await fillWith('meanwhile', 1);
    expect((await cli('migrate', '--data', data, '--to', uri)).entries).toBe(602);
    expect((await verifyDatabase(uri)).entries).toBe(602);
  });

  it('never writes over a registry, and keys that have a log never start another', async () => {
    const taken = mongo().uri();
    await startReplicas('globex.example', 1, taken);
    const acme = await startNode();
    await acme.stop();
    expect((await cli('migrate', '--data', acme.options.data, '--to', taken)).detail).toMatch(
      /already holds a registry/,
    );
    await expect(createNode({ ...acme.options, mongodb: mongo().uri() })).rejects.toThrow(
      /already have a log/,
    );
    expect((await (await acme.start()).verify()).entries).toBe(2);
  });
});

describe('a backup', () => {
  it.each([
    ['SQLite', 'SQLite'],
    ['SQLite', 'MongoDB'],
    ['MongoDB', 'SQLite'],
    ['MongoDB', 'MongoDB'],
  ])('taken from %s under load restores into %s', async (...stores) => {
    const [from, to] = stores.map((name) => (name === 'MongoDB' ? mongo().uri() : undefined));
    const flags = (data, uri) => ['--data', data, ...(uri ? ['--mongodb', uri] : [])];
    const acme = await startNode('acme.example', { mongodb: from });
    await acme.anyone.heartbeat('bot', { key: await acme.register('bot', { metadata: { $ref: '\0' } }) });

    const [backup, data] = [join(tempFolder(), 'backup'), tempFolder()];
    let manifest: { entries: number };
    const taking = cli('backup', backup, ...flags(acme.options.data, from)).then(
      (result) => (manifest = result),
    );
    for (let index = 0; !manifest && index < 2000; index++) await acme.register(`busy-${index}`);
    await taking;

    expect((await cli('restore', backup, ...flags(data, to))).entries).toBe(manifest.entries);
    const restored = await startNode('acme.example', { data, mongodb: to, clock: acme.clock });
    expect(restored.anchor.fingerprint).toBe(acme.anchor.fingerprint);
    expect(await restored.admin.get('bot')).toEqual(await acme.admin.get('bot'));
    expect(await restored.entries()).toEqual((await acme.entries()).slice(0, manifest.entries));
    await restored.stop();
    expect((await cli('restore', backup, ...flags(data, to))).detail).toMatch(/already holds a registry/);
  });

  it('that is damaged or unfinished is refused before anything is written', async () => {
    const acme = await startNode();
    const [backup, data] = [join(tempFolder(), 'backup'), join(tempFolder(), 'new')];
    await cli('backup', backup, '--data', acme.options.data, '--no-keys');
    expect(existsSync(join(backup, 'keys'))).toBe(false);
    expect((await cli('backup', backup, '--data', acme.options.data)).detail).toMatch(/not empty/);
    appendFileSync(join(backup, 'log.jsonl'), '\n');
    expect((await cli('restore', backup, '--data', data)).detail).toMatch(
      /"log.jsonl" is missing or has changed/,
    );
    rmSync(join(backup, 'backup.json'));
    expect((await cli('restore', backup, '--data', data)).detail).toMatch(/never finished/);
    expect(existsSync(data)).toBe(false);
  });
});

describe('a database that cannot be used gets its cause and remedy, and no password is shown:', () => {
  const PASSWORD = 'hunter2-hunter2';
  const withUser = (uri) => uri.replace('//', `//registry:${PASSWORD}@`);
  const seeded = (collection, document) => async () => {
    const uri = mongo().uri();
    await withDatabase(uri, (db) => db.collection(collection).insertOne(document));
    return uri;
  };
  const standalone = async () => {
    const server = await startMongod();
    onTestFinished(() => server.stop());
    return `mongodb://${server.host}/acme`;
  };

  it.each([
    [
      'a malformed URI',
      () => `postgres://registry:${PASSWORD}@127.0.0.1/acme`,
      /URI is malformed.*Write mongodb:/,
    ],
    [
      'an unescaped password',
      () => `mongodb://registry:${PASSWORD}:/@127.0.0.1:1/acme`,
      /URI is malformed.*percent-encode/,
    ],
    [
      'nothing listening',
      async () => withUser(`mongodb://127.0.0.1:${await freePort()}/acme`),
      /Cannot reach a MongoDB primary.*Check the hosts/,
    ],
    ['bad credentials', () => withUser(mongo().uri()), /refused the user name or the password/],
    ['no replica set', standalone, /not a replica set.*--replSet/],
    ['a newer version', seeded('meta', { _id: 'schema', version: 99 }), /schema version 99.*Upgrade/],
    ["another program's data", seeded('orders', {}), /another program's collections/],
  ])('%s', async (_name, uri, cause) => {
    const data = join(tempFolder(), 'new');
    const { exit, detail } = await cli('serve', '--port', '0', '--data', data, '--mongodb', await uri());
    expect([exit > 0, existsSync(data)]).toEqual([true, false]);
    expect(detail).toMatch(cause);
    expect(detail).not.toContain(PASSWORD);
  });
});
