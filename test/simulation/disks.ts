import type { World } from './world.js';

type Disk = ReturnType<World['newDisk']>;

/** Every row as of one moment, as a snapshot of a running node's folder has them. */
export async function copyOf(world: World, disk: Disk) {
  while (disk.db.inTransaction) await world.time.sleep(1);
  const copy = world.newDisk();
  for (const table of ['entries', 'tree', 'documents', 'terms']) {
    for (const row of disk.db.prepare(`SELECT * FROM ${table}`).raw().all())
      copy.db.prepare(`INSERT INTO ${table} VALUES (${row.map(() => '?')})`).run(row);
  }
  return copy;
}
