/** Saves a hired agent's artifacts. Their names are that agent's text, so they choose no folder and replace no file. */
import { access, constants, mkdir, writeFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import type { Artifact, Part } from '../client/index.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { badInput } from './exit.js';
import { causeOf } from './input.js';

export interface ArtifactFile {
  name: string;
  mediaType: string | undefined;
  chunks: Buffer[];
}

const EXTENSIONS = new Map([
  ['application/json', '.json'],
  ['application/pdf', '.pdf'],
  ['image/jpeg', '.jpg'],
  ['image/png', '.png'],
  ['text/csv', '.csv'],
  ['text/markdown', '.md'],
  ['text/plain', '.txt'],
]);
/** At four bytes each, a name stays under the 255 that file systems allow. */
const STEM_CHARACTERS = 50;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|(com|lpt)[\d¹²³])(\.|$)/i;

/** Before the work starts, so that its result is not lost to a mistyped folder. */
export async function prepareFolder(folder: string): Promise<void> {
  try {
    await mkdir(folder, { recursive: true });
    await access(folder, constants.W_OK);
  } catch (error) {
    throw badInput(`Cannot write to ${folder}: ${causeOf(error)}.`);
  }
}

/** An artifact's text is one file, and so is each piece of data and each file. A link is never fetched. */
export function filesOf(
  { name, parts }: Pick<Artifact, 'name' | 'parts'>,
  isChunked: boolean,
): ArtifactFile[] {
  const files: (ArtifactFile & { first: Part })[] = [];
  for (const part of parts) {
    const bytes = bytesOf(part);
    if (!bytes) continue;
    const last = files.at(-1);
    const usual =
      part.raw !== undefined ? undefined : part.text === undefined ? 'application/json' : 'text/plain';
    if (last && continues(last.first, part, isChunked)) last.chunks.push(bytes);
    else
      files.push({
        name: part.filename || name,
        mediaType: part.mediaType ?? usual,
        chunks: [bytes],
        first: part,
      });
  }
  return files;
}

function bytesOf({ text, data, raw }: Part): Buffer | undefined {
  if (raw !== undefined) return Buffer.from(raw, 'base64');
  if (data !== undefined) return Buffer.from(`${JSON.stringify(data, null, 2)}\n`);
  return text ? Buffer.from(text) : undefined;
}

/** A stream may break a text or a file anywhere, and need name only the first piece. */
function continues(first: Part, next: Part, isChunked: boolean): boolean {
  const isText = first.text !== undefined && next.text !== undefined;
  if (!isText && (first.raw === undefined || next.raw === undefined)) return false;
  if (next.filename) return next.filename === first.filename;
  return isText || !next.mediaType || (isChunked && next.mediaType === first.mediaType);
}

/** Letters, digits and a few marks, so that it is no path, hidden file, flag or device, and needs no quoting. */
export function safeName({
  name,
  mediaType,
}: Pick<ArtifactFile, 'name' | 'mediaType'>): [stem: string, extension: string] {
  const plain = (name.split(/[/\\]/).findLast((piece) => piece !== '') ?? '')
    .replace(/[^\p{L}\p{N}\p{M}._-]+/gu, '_')
    .replace(/^[._-]+|\.+$/g, '');
  const own = /^\.[a-z\d]{1,16}$/i.test(extname(plain)) ? extname(plain) : '';
  const stem =
    [...plain.slice(0, plain.length - own.length)].slice(0, STEM_CHARACTERS).join('') || 'artifact';
  return [
    WINDOWS_DEVICE.test(stem) ? `_${stem}` : stem,
    own || (EXTENSIONS.get(mediaType?.split(';')[0] ?? '') ?? ''),
  ];
}

/** Yields each path once it is written. A name that is taken gets a number. */
export async function* saveFiles(folder: string, files: ArtifactFile[]): AsyncGenerator<string> {
  if (files.length > LIMITS.hireFiles)
    throw new RegistryError(
      'body_too_large',
      `The result has over ${LIMITS.hireFiles} files, so none was saved.`,
    );
  for (const file of files) {
    const [stem, extension] = safeName(file);
    for (let count = 1; ; count += 1) {
      const path = join(folder, `${stem}${count > 1 ? `-${count}` : ''}${extension}`);
      if (!(await create(path, file.chunks))) continue;
      yield path;
      break;
    }
  }
}

/** False if anything has that name, even a link to nowhere. */
async function create(path: string, chunks: Buffer[]): Promise<boolean> {
  try {
    await writeFile(path, chunks, { flag: 'wx' });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw new RegistryError('invalid_data', `Cannot write ${path}: ${causeOf(error)}.`);
  }
}
