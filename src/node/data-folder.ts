import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { copyOfCalls, fillCalls, holdsCalls } from '../calls/stored/transfer.js';
import { systemClock } from '../client/system-clock.js';
import { decodeText } from '../core/encoding/bytes.js';
import { messageOf, RegistryError } from '../core/errors.js';
import type { Logger } from '../core/ports/logger.js';
import { REMEDIES } from '../core/remedies.js';
import { markRestored, type RestoreOptions } from '../federation/restore/state.js';
import { type LogReport, type ReplayOptions, replayLog } from '../log/replay.js';
import { migrate, type TransferProgress } from '../log/transfer.js';
import { newSecret } from '../registry/tokens.js';
import { ensureSecretFile, readIfPresent, syncFolder } from '../store/files.js';
import { openSqlite } from '../store/sqlite/store.js';
import type { Store } from '../store/store.js';
import { KeyFolder } from './key-folder.js';

/** What lies in `--data`. */
export class DataFolder {
  readonly path: string;
  readonly keys: KeyFolder;
  readonly adminTokenPath: string;
  readonly #storePath: string;
  readonly #addressPath: string;
  readonly #certificatePath: string;
  /** Its presence says that the log is in MongoDB, so that these keys never start a second one. */
  readonly #sharedMarkPath: string;

  constructor(path: string) {
    this.path = resolve(path);
    this.keys = new KeyFolder(join(this.path, 'keys'));
    this.adminTokenPath = join(this.path, 'admin-token');
    this.#storePath = join(this.path, 'registry.sqlite');
    this.#addressPath = join(this.path, 'address');
    this.#certificatePath = join(this.path, 'address-certificate');
    this.#sharedMarkPath = join(this.path, 'uses-mongodb');
  }

  get hasStore(): boolean {
    return existsSync(this.#storePath);
  }

  /** Whether a node has ever started with this folder. */
  get holdsNode(): boolean {
    return this.hasStore || existsSync(this.#sharedMarkPath);
  }

  /** The node's store: the database at `mongodb`, or else the SQLite file. To `fill` is to restore into an empty one. */
  async open(mode: 'serve' | 'read' | 'fill', mongodb: string | undefined, logger?: Logger): Promise<Store> {
    if (mongodb === undefined) return mode === 'read' ? this.readStore() : this.openStore();
    // Read first: the mark is only written once the database has an entry.
    const heldNode = this.holdsNode;
    const { openMongo } = await import('../store/mongodb/connect.js');
    const store = await openMongo(mongodb, mode === 'read' ? 'read' : 'write', { logger });
    try {
      if (mode !== 'serve' || !heldNode || (await store.size({ certain: true })) > 0) return store;
      throw new RegistryError(
        'invalid_data',
        `The database is empty, but the keys in ${this.path} already have a log. Check the URI, or run \`agent-registry migrate\` or \`restore\`.`,
      );
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** Creates the folder and the SQLite file if need be, and locks out other writers. */
  openStore(): Store {
    this.#requireEmbedded();
    this.#create();
    return openSqlite({ mode: 'write', path: this.#storePath });
  }

  async migrate(mongodb: string, onProgress?: TransferProgress): Promise<LogReport> {
    this.#requireStore();
    const source = openSqlite({ mode: 'write', path: this.#storePath });
    try {
      const target = await this.open('fill', mongodb);
      const copyCalls = async (): Promise<void> => {
        if (await holdsCalls(source.calls)) await fillCalls(target.calls, copyOfCalls(source.calls));
      };
      const report = await migrate(source, target, onProgress, this.path, copyCalls).finally(() =>
        target.close(),
      );
      this.markShared();
      return report;
    } finally {
      await source.close();
    }
  }

  markShared(): void {
    unlessReadOnly(() => writeFileSync(this.#sharedMarkPath, ''));
  }

  /** The store as it stands at this moment. A node may be serving from it. */
  readStore(): Store {
    this.#requireEmbedded();
    this.#requireStore();
    return openSqlite({ mode: 'read', path: this.#storePath });
  }

  /** Recreates the store from an export. It appears only once the whole log has verified. */
  async rebuild(
    lines: AsyncIterable<string> | Iterable<string>,
    options?: ReplayOptions,
    restore: Partial<RestoreOptions> = {},
  ): Promise<LogReport> {
    if (this.holdsNode || existsSync(`${this.#storePath}-wal`)) {
      throw new RegistryError(
        'invalid_data',
        `${this.path} already holds a registry. Rebuild into a new folder.`,
      );
    }
    this.#create();
    const path = `${this.#storePath}.${process.pid}.partial`;
    try {
      const store = openSqlite({ mode: 'write', path });
      const report = await replayLog(lines, store, options)
        .then(async (replayed) => {
          await markRestored(store, {
            now: systemClock.now(),
            ...restore,
            root: restore.root ?? this.keys.root(),
          });
          return replayed;
        })
        .finally(() => store.close());
      renameSync(path, this.#storePath);
      syncFolder(this.path);
      return report;
    } finally {
      for (const suffix of ['', '-wal', '-shm', '.lock']) rmSync(path + suffix, { force: true });
    }
  }

  readAdminToken(): string | undefined {
    return readText(this.adminTokenPath);
  }

  /** The file is written before the token is logged, so a crash between the two cannot lock the operator out. */
  ensureAdminToken(): string {
    ensureSecretFile(this.adminTokenPath, () => `${newSecret()}\n`);
    const token = this.readAdminToken() ?? '';
    if (/^areg_[\w-]{43}$/.test(token)) return token;
    throw new RegistryError(
      'invalid_data',
      `${this.adminTokenPath} was not written by a node. Remove it; to choose a token, ${REMEDIES.chooseToken.library}.`,
    );
  }

  /** Where the node that serves this folder listens, for commands run beside it. */
  readAddress(): string | undefined {
    return readText(this.#addressPath);
  }

  /** The SHA-256 fingerprint of the certificate that it serves there, which need not name that address. */
  readCertificateFingerprint(): string | undefined {
    return readText(this.#certificatePath);
  }

  /** Only a convenience, so a full disk leaves the folder with no address and the node still serves reads. */
  writeAddress(url: string | undefined, certificateFingerprint?: string): void {
    const put = (path: string, text?: string): void =>
      text ? writeFileSync(path, `${text}\n`) : rmSync(path, { force: true });
    try {
      unlessReadOnly(() => {
        put(this.#certificatePath, certificateFingerprint);
        put(this.#addressPath, url);
      });
    } catch (error) {
      if (!url || !['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
      this.writeAddress(undefined);
    }
  }

  #requireStore(): void {
    if (!this.hasStore)
      throw new RegistryError(
        'invalid_data',
        `There is no registry in ${this.path}. ${REMEDIES.checkData.library}.`,
      );
  }

  #requireEmbedded(): void {
    if (!existsSync(this.#sharedMarkPath)) return;
    throw new RegistryError(
      'invalid_data',
      `The node in ${this.path} keeps its log in MongoDB. ${REMEDIES.useMongoDb.library}.`,
    );
  }

  #create(): void {
    try {
      mkdirSync(this.path, { recursive: true, mode: 0o700 });
    } catch (cause) {
      throw new RegistryError(
        'invalid_data',
        `Cannot create the data folder: ${messageOf(cause)}. ${REMEDIES.checkData.library}.`,
        {},
        { cause },
      );
    }
  }
}

/** Replicas may be given a read-only copy of the folder. */
function unlessReadOnly(write: () => void): void {
  try {
    write();
  } catch (error) {
    if (!['EROFS', 'EACCES', 'EPERM'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  }
}

function readText(path: string): string | undefined {
  const bytes = readIfPresent(path);
  return bytes && decodeText(bytes).trim();
}
