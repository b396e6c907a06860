import { MINUTE } from '../../core/limits.js';
import { BOUNDS } from '../limits.js';

export function download(name: string, type: string, parts: BlobPart[]): void {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  // The browser reads the blob after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

/** `command` writes the same file. */
export async function gathered(texts: AsyncIterable<string>, command: string): Promise<string[]> {
  const parts: string[] = [];
  let length = 0;
  for await (const text of texts) {
    parts.push(text);
    length += text.length;
    if (length > BOUNDS.exportBytes)
      throw new Error(
        `That is too much to save from a browser. Narrow the search, or run \`agent-registry ${command}\`.`,
      );
  }
  return parts;
}
