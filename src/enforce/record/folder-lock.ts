/**
 * Keeps other processes out of a folder. Node has no `flock`, and the client has no SQLite to borrow one from. So the
 * holder listens on a socket in the folder, which stops answering however the process ends, also in a container.
 */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { digest } from '../../core/encoding/bytes.js';

const SOCKET_NAME = /^[0-9a-f]{8}\.lock$/;
/** The least that any system allows in a socket's path. */
const SOCKET_PATH_BYTES = 103;

type Unlock = () => Promise<void>;

/** `folder` is a real path. Undefined if another process has it. */
export async function lockFolder(folder: string): Promise<Unlock | undefined> {
  if (process.platform === 'win32')
    return listenAt(`\\\\.\\pipe\\agent-registry-${digest(folder)}`).catch(() => undefined);
  const handle = await open(folder, 'r');
  // By its descriptor, a folder of any depth has a short path.
  const base = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : folder;
  const own = `${randomBytes(4).toString('hex')}.lock`;
  let stop: Unlock | undefined;
  const unlock = async (): Promise<void> => {
    await stop?.();
    await handle.close();
  };
  try {
    if (Buffer.byteLength(join(base, own)) > SOCKET_PATH_BYTES) throw new Error('Its path is too long');
    // Each listens before it looks, so of two that start together at least one sees the other.
    stop = await listenAt(join(base, own));
    for (const name of await readdir(folder)) {
      if (name === own || !SOCKET_NAME.test(name)) continue;
      if (await isListening(join(base, name))) return await unlock().then(() => undefined);
      await rm(join(folder, name), { force: true });
    }
    return unlock;
  } catch (error) {
    await unlock();
    throw error;
  }
}

async function listenAt(path: string): Promise<Unlock> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true }), 'listening');
  return () => new Promise((resolve) => server.close(() => resolve()));
}

async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes((error as NodeJS.ErrnoException).code ?? '');
  } finally {
    socket.destroy();
  }
}
