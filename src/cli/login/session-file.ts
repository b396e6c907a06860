/** Where a person's tokens are kept: in files that only their owner can read. */
import { createHash } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { readVariable } from '../../client/environment.js';
import type { Session } from '../../client/sign-in/session.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { RegistryError, tried } from '../../core/errors.js';
import { readIfPresent, replaceSecretFile } from '../../store/files.js';
import { withFileLock } from './file-lock.js';

export function configFolder(): string {
  // The XDG specification says to ignore a relative path.
  const configured = readVariable('XDG_CONFIG_HOME');
  return join(
    configured && isAbsolute(configured) ? configured : join(homedir(), '.config'),
    'agent-registry',
  );
}

export function fileNameFor(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** The session of `login`. There is one for each node's address. */
export class SessionFile {
  constructor(readonly url: string) {}

  get path(): string {
    const address = this.url.replace(/\/\/localhost(?=[:/]|$)/, '//127.0.0.1');
    return join(configFolder(), 'sessions', `${fileNameFor(address)}.json`);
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

  locked<T>(work: () => Promise<T> | T): Promise<T> {
    return withFileLock(this.path, work);
  }
}
