import { existsSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';

const SHARED_MEMORY = '/dev/shm';
const ROOM_BYTES = 2 ** 31;

function hasRoom(path: string): boolean {
  const { bavail, bsize } = statfsSync(path);
  return bavail * bsize > ROOM_BYTES;
}

/**
 * Where the tests' databases go. Most tests make several, and on a disk they would wait for every sync.
 * It is the usual temporary folder if the caller named one, or if memory is short, as it is in a container.
 */
export const MEMORY_FOLDER =
  !process.env.TMPDIR && existsSync(SHARED_MEMORY) && hasRoom(SHARED_MEMORY) ? SHARED_MEMORY : tmpdir();
