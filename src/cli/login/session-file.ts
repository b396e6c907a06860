/** Where `login` keeps a session: one file for each node's address, which only its owner can read. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readVariable } from '../../client/environment.js';
import type { Session } from '../../client/sign-in/session.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { RegistryError, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { readIfPresent, replaceSecretFile } from '../../store/files.js';

const LOCK_POLL_MS = 50;

export class SessionFile {
  constructor(readonly url: string) {}

  get path(): string {
    // The XDG specification says to ignore a relative path.
    const configured = readVariable('XDG_CONFIG_HOME');
    const base = configured && isAbsolute(configured) ? configured : join(homedir(), '.config');
    const address = this.url.replace(/\/\/localhost(?=[:/]|$)/, '//127.0.0.1');
    const name = createHash('sha256').update(address).digest('hex').slice(0, 32);
    return join(base, 'agent-registry', 'sessions', `${name}.json`);
  }

  get exists(): boolean {
    // A container's user may have no home folder.
    return tried(() => existsSync(this.path)) ?? false;
  }

  async read(): Promise<Session> {
    const { Session } = await import('../../client/sign-in/session.js');
    const bytes = readIfPresent(this.path);
    if (!bytes) throw new RegistryError('invalid_token', 'You have logged out.');
    try {
      return Session.parse(JSON.parse(decodeText(bytes)));
    } catch {
      // The parser's own message would quote the tokens.
      throw new RegistryError('invalid_token', `The session in ${this.path} is damaged.`);
    }
  }

  write(session: Session): void {
    replaceSecretFile(this.path, `${JSON.stringify({ url: this.url, ...session }, null, 2)}\n`);
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }

  /** One command at a time: an issuer may end a session whose refresh token is used twice. */
  async locked<T>(work: () => Promise<T> | T): Promise<T> {
    mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    const release = await this.#lock();
    try {
      return await work();
    } finally {
      release();
    }
  }

  async #lock(): Promise<() => void> {
    const [{ lockForWriting }, { binaryError }] = await Promise.all([
      import('../../store/sqlite/lock.js'),
      import('../../store/sqlite/binary.js'),
    ]);
    for (
      const end = performance.now() + LIMITS.sessionLockMs;
      performance.now() < end;
      await sleep(LOCK_POLL_MS)
    ) {
      try {
        return lockForWriting(this.path);
      } catch (error) {
        if (!(error instanceof RegistryError && error.extra.locked)) throw binaryError(error) ?? error;
      }
    }
    throw new RegistryError('unavailable', `Another command is holding ${this.path}. End it, or try again.`);
  }
}
