import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';

const LOCK_POLL_MS = 50;

export interface LockWait {
  waitMs?: number;
  signal?: AbortSignal;
}

/** One command at a time: an issuer may end a session whose refresh token is used twice. */
export async function withFileLock<T>(
  path: string,
  work: () => Promise<T> | T,
  wait: LockWait = {},
): Promise<T> {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const release = await lock(path, wait);
  try {
    return await work();
  } finally {
    release();
  }
}

async function lock(path: string, { waitMs = LIMITS.sessionLockMs, signal }: LockWait): Promise<() => void> {
  const [{ lockForWriting }, { binaryError }] = await Promise.all([
    import('../../store/sqlite/lock.js'),
    import('../../store/sqlite/binary.js'),
  ]);
  for (const end = performance.now() + waitMs; performance.now() < end; await sleep(LOCK_POLL_MS)) {
    signal?.throwIfAborted();
    try {
      return lockForWriting(path);
    } catch (error) {
      if (!(error instanceof RegistryError && error.extra.locked)) throw binaryError(error) ?? error;
    }
  }
  throw new RegistryError('unavailable', `Another command is holding ${path}. End it, or try again.`);
}
