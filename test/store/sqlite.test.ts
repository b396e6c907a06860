import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openSqlite } from '../../src/store/sqlite/store.js';
import { tempFolder } from '../support/nodes.js';

it("syncs each commit, through the drive's cache on macOS too", async () => {
  const store = openSqlite({ mode: 'write', path: join(tempFolder(), 'registry.sqlite') });
  // These belong to the connection, so no other can see them.
  const settings = ['synchronous', 'fullfsync'].map((name) => store.db.pragma(name, { simple: true }));
  await store.close();
  expect(settings).toEqual([2, 1]);
});
