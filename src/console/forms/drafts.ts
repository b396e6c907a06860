/** What a person has typed and not yet saved. It belongs to one tab and one person, and outlives a reload. */
import { useLayoutEffect, useState } from 'preact/hooks';
import { tried } from '../../core/errors.js';
import { BOUNDS } from '../limits.js';
import { NODE_URL } from '../node/api.js';
import { withoutSecrets } from './secrets.js';

// Two nodes can share an origin, under different prefixes.
const STORAGE_KEY = `agent-registry drafts ${NODE_URL}`;

const stored = tried(() => JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? ''));
let author: string | undefined = stored?.author;
/** The one that changed last comes last. */
const drafts = new Map<string, unknown>(stored?.drafts);
const listeners = new Set<() => void>();

function store(): void {
  for (const name of [...drafts.keys()].slice(0, -BOUNDS.drafts)) drafts.delete(name);
  // If storage is full or blocked, the drafts last as long as the page. An older copy must not come back.
  tried(() => {
    sessionStorage.removeItem(STORAGE_KEY);
    if (drafts.size > 0)
      sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ author, drafts: withoutSecrets([...drafts]) }));
  });
  for (const listener of listeners) listener();
}

/** For a sign-out. The end of a token is none: the same person is about to sign in again. */
export function dropDrafts(): void {
  author = undefined;
  drafts.clear();
  store();
}

/** For a sign-in. `name` is the caller as the node knows it. */
export function claimDrafts(name: string | null): void {
  if (author !== (name ?? '')) dropDrafts();
  author = name ?? '';
}

export interface DraftSlot<T> {
  get(): T | undefined;
  set(value: T | undefined): void;
}

/** The slot still works once its component is gone, so that a save which ends late can clear it. */
export function useDraftSlot<T>(name: string): DraftSlot<T> {
  const [[page, writer]] = useState([location.pathname, author]);
  const key = `${page} ${name}`;
  const [, show] = useState(drafts.get(key));
  useLayoutEffect(() => {
    const listener = (): void => show(drafts.get(key));
    listeners.add(listener);
    return () => listeners.delete(listener);
  }, [key]);
  return {
    get: () => drafts.get(key) as T | undefined,
    set(value) {
      if (writer !== author) return;
      drafts.delete(key);
      if (value !== undefined) drafts.set(key, value);
      store();
    },
  };
}

/** `useState` for JSON that must outlive a reload, such as which dialog is open. `name` is unique on its page. */
export function useDraft<T>(name: string): [T | undefined, (value?: T) => void] {
  const { get, set } = useDraftSlot<T>(name);
  return [get(), set];
}
