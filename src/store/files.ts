import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

/** A large file is given in parts. */
type FileContent = string | Uint8Array | (() => Iterable<string>);

/** Creates a file that only its owner can read. It appears whole or not at all, and never replaces another. */
export function createSecretFile(path: string, content: string | Uint8Array): void {
  placeSecretFile(path, content, linkSync);
}

/** Like `createSecretFile`, but takes an earlier file's place. A reader sees one or the other, whole. */
export function replaceSecretFile(path: string, content: FileContent): void {
  placeSecretFile(path, content, renameSync);
}

/** Like `createSecretFile`, for content that arrives over time. */
export async function streamSecretFile(path: string, content: AsyncIterable<string>): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    await writeFile(draft, content, { flag: 'wx', mode: 0o600, flush: true });
    linkSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(path));
}

function placeSecretFile(path: string, content: FileContent, place: typeof linkSync): void {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    const file = openSync(draft, 'wx', 0o600);
    try {
      for (const part of typeof content === 'function' ? content() : [content]) writeFileSync(file, part);
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
    place(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(path));
}

/** Like `createSecretFile`, where another process may get there first and its file is as good. */
export function ensureSecretFile(path: string, content: () => string): void {
  try {
    if (!existsSync(path)) createSecretFile(path, content());
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

/** Makes a file's new name survive a power cut. Windows cannot open a folder, and journals names itself. */
export function syncFolder(path: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(path, 'r');
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}

export function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}
