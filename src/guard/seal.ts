/**
 * An upstream takes all callers for one user, so the ID that a caller sees has its owner sealed into it. Any guard
 * that has the service's key can check that, and none needs to remember it.
 */
import { createHmac, timingSafeEqual } from 'node:crypto';
import { isObject } from '../core/encoding/json.js';
import type { JsonSpan } from '../core/encoding/json-span.js';

export type SealedKind = 'mcp-session' | 'mcp-task' | 'a2a-task' | 'a2a-context';

/** 132 bits, in base64url. */
const TAG_LENGTH = 22;
const SEALED = 's1_';
const NAMED = 'n1_';
const HEAD_LENGTH = SEALED.length + TAG_LENGTH + 1;

/** The IDs of one caller at one service. */
export class Seal {
  constructor(
    private readonly key: Uint8Array,
    private readonly callerId: string,
  ) {}

  /** What the caller sees in place of the upstream's `id`. It is always the same, so that IDs can be compared. */
  seal(kind: SealedKind, id: string): string {
    return this.#headOf(SEALED, kind, id) + id;
  }

  /** The upstream's ID, unless this was altered, or sealed for another caller, kind or service. */
  unseal(kind: SealedKind, sealed: string): string | undefined {
    return this.#open(SEALED, kind, sealed);
  }

  /** What the upstream sees in place of a name that the caller chose, so that no two callers can choose the same. */
  qualify(kind: SealedKind, name: string): string {
    return this.#headOf(NAMED, kind, name) + name;
  }

  /** The name as this caller wrote it, if it did. */
  unqualify(kind: SealedKind, id: string): string | undefined {
    return this.#open(NAMED, kind, id);
  }

  #open(form: string, kind: SealedKind, text: string): string | undefined {
    const id = text.slice(HEAD_LENGTH);
    const [given, right] = [
      Buffer.from(text.slice(0, HEAD_LENGTH)),
      Buffer.from(this.#headOf(form, kind, id)),
    ];
    return given.length === right.length && timingSafeEqual(given, right) ? id : undefined;
  }

  /** As JSON, no two lists have the same bytes, even with half of a surrogate pair in an ID. */
  #headOf(form: string, kind: SealedKind, id: string): string {
    const mac = createHmac('sha256', this.key).update(JSON.stringify([form, kind, this.callerId, id]));
    return `${form}${mac.digest('base64url').slice(0, TAG_LENGTH)}_`;
  }
}

export function looksSealed(id: unknown): id is string {
  return typeof id === 'string' && id.startsWith(SEALED) && id.length >= HEAD_LENGTH;
}

export function looksQualified(id: string): boolean {
  return id.startsWith(NAMED) && id[HEAD_LENGTH - 1] === '_';
}

/** Where a message has IDs, and what each becomes. A place that holds a list stands for each of its items. */
export type IdPlaces = ((id: string) => string) | { readonly [key: string]: IdPlaces | undefined };

/** The text of `json` with its IDs replaced, and all else byte for byte. */
export function replaceIds(json: JsonSpan, places: IdPlaces): string {
  return Array.isArray(json.value)
    ? json.withItems(json.items.map((item) => replaceInOne(item, places)))
    : replaceInOne(json, places);
}

function replaceInOne(json: JsonSpan, places: IdPlaces): string {
  const { value, source } = json;
  if (typeof places === 'function') {
    const id = typeof value === 'string' ? places(value) : value;
    return id === value ? source : JSON.stringify(id);
  }
  if (!isObject(value)) return source;
  const changes: Record<string, string> = {};
  for (const [key, inner] of Object.entries(places)) {
    const member = inner && json.get(key);
    const edited = member && replaceIds(member, inner);
    if (edited !== undefined && edited !== member?.source) changes[key] = edited;
  }
  return Object.keys(changes).length > 0 ? json.with(changes) : source;
}
