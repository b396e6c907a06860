/** A person's tokens for one service. They are kept with the server that issued them, and go to no other. */
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { decodeText } from '../../core/encoding/bytes.js';
import { tried } from '../../core/errors.js';
import { readIfPresent, replaceSecretFile } from '../../store/files.js';
import { type LockWait, withFileLock } from '../login/file-lock.js';
import { configFolder, fileNameFor } from '../login/session-file.js';

export const TokenServer = z.object({
  issuer: z.string(),
  authorization_endpoint: z.string(),
  token_endpoint: z.string(),
  registration_endpoint: z.string().optional(),
  revocation_endpoint: z.string().optional(),
  authorization_response_iss_parameter_supported: z.boolean().optional(),
});
export type TokenServer = z.infer<typeof TokenServer>;

/** The times are in milliseconds, on this computer's clock. */
export const ServiceSession = z.object({
  resource: z.string(),
  server: TokenServer,
  client_id: z.string(),
  access_token: z.string().regex(/^[\w.~+/=-]+$/),
  refresh_token: z.string().optional(),
  renew_at: z.number(),
  expires_at: z.number(),
});
export type ServiceSession = z.infer<typeof ServiceSession>;

/** What a token for `url` is asked for (RFC 8707). */
export function resourceAt({ origin, pathname }: URL): string {
  return pathname === '/' ? origin : origin + pathname;
}

/** There is one for each service and each `--app`. */
export class ServiceSessionFile {
  private constructor(
    private readonly resource: string,
    private readonly path: string,
  ) {}

  static of(resource: string, app = ''): ServiceSessionFile {
    return new ServiceSessionFile(resource, join(folderOf(resource), `${fileNameFor(app)}.json`));
  }

  static allOf(resource: string): ServiceSessionFile[] {
    const folder = folderOf(resource);
    const names = tried(() => readdirSync(folder)) ?? [];
    return names
      .filter((name) => name.endsWith('.json'))
      .map((name) => new ServiceSessionFile(resource, join(folder, name)));
  }

  /** A damaged file counts as none, since a new sign-in mends it. */
  read(): ServiceSession | undefined {
    const bytes = readIfPresent(this.path);
    const session = bytes && tried(() => ServiceSession.parse(JSON.parse(decodeText(bytes))));
    return session?.resource === this.resource ? session : undefined;
  }

  write(session: ServiceSession): void {
    replaceSecretFile(this.path, `${JSON.stringify(session, null, 2)}\n`);
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }

  locked<T>(work: () => Promise<T>, wait?: LockWait): Promise<T> {
    return withFileLock(this.path, work, wait);
  }
}

function folderOf(resource: string): string {
  return join(configFolder(), 'services', fileNameFor(resource));
}
