import { base64urlnopad } from '@scure/base';
import { byteLength } from '../crypto/native.js';
import { utf8 } from '../encoding/bytes.js';
import { weightOf } from '../encoding/json.js';
import { RegistryError, tried } from '../errors.js';
import { LIMITS } from '../limits.js';

export interface Paging {
  limit?: number;
  cursor?: string;
}

/** A cursor is the position of the last item sent, so a page never shifts when others come and go. */
export function cursorAt(position: string): string {
  return base64urlnopad.encode(utf8(position));
}

export function positionOf(cursor: string | undefined, shape: RegExp = /^\P{Cc}+$/u): string {
  if (!cursor) return '';
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  const position = tried(() => decoder.decode(base64urlnopad.decode(cursor)));
  if (position !== undefined && shape.test(position)) return position;
  throw new RegistryError(
    'invalid_request',
    '"cursor" must be the next_cursor of an earlier page of this list.',
  );
}

/** Takes a page, which ends early if it grows past `maxBytes`, in length or in weight. */
export async function takePage<T>(
  items: AsyncIterable<T> | Iterable<T>,
  limit: number = LIMITS.pageDefault,
  maxBytes: number = LIMITS.pageBytes,
): Promise<{ items: T[]; more: boolean }> {
  const page: T[] = [];
  let bytes = 0;
  for await (const item of items) {
    const json = JSON.stringify(item);
    bytes += Math.max(byteLength(json), weightOf(json));
    if (page.length === limit || (page.length > 0 && bytes > maxBytes)) return { items: page, more: true };
    page.push(item);
  }
  return { items: page, more: false };
}

export function nextCursor<T>(
  page: { items: T[]; more: boolean },
  position: (item: T) => string,
): { next_cursor?: string } {
  const last = page.items.at(-1);
  return page.more && last !== undefined ? { next_cursor: cursorAt(position(last)) } : {};
}
