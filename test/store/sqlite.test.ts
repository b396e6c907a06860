import { hash } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, it } from 'vitest';
import { unpack } from '../../src/store/sqlite/packing.js';
import { openSqlite } from '../../src/store/sqlite/store.js';
import { tempFolder } from '../support/nodes.js';

it("syncs each commit, through the drive's cache on macOS too", async () => {
  const store = openSqlite({ mode: 'write', path: join(tempFolder(), 'registry.sqlite') });
  // These belong to the connection, so no other can see them.
  const settings = ['synchronous', 'fullfsync'].map((name) => store.db.pragma(name, { simple: true }));
  await store.close();
  expect(settings).toEqual([2, 1]);
});

it('keeps the dictionary that stored entries were deflated with', () => {
  // These bytes say no more than "copy the whole dictionary".
  const text = unpack(0, '', Buffer.from('0xnNm6N5czRvDsq8CQA=', 'base64'));
  expect(hash('sha256', text)).toBe('14178c4a0f37008b68ee8456c6e28a29b2aefaa65502a3b3d5f98a6e1ba85397');
});

it.each(['v1', 'v3'])(
  "reads %s's entries before and after its migration, which rewrites none",
  async (version) => {
    const path = join(tempFolder(), 'registry.sqlite');
    cpSync(join('test/fixtures', version, 'registry.sqlite'), path);
    const lines = readFileSync(join('test/fixtures', version, 'backup/log.jsonl'), 'utf8')
      .trimEnd()
      .split('\n');
    for (const mode of ['read', 'write', 'read'] as const) {
      const store = openSqlite({ mode, path });
      const entries = await store.entries({ after: -1, limit: 100 });
      const second = await store.entryHash(1);
      await store.close();
      expect(entries.map(({ json }) => json)).toEqual(lines);
      expect(second).toBe(JSON.parse(lines[1]).hash);
    }
    const db = new Database(path);
    expect(db.prepare('SELECT count(rest) FROM entries').pluck().get()).toBe(0);
    db.close();
  },
);
