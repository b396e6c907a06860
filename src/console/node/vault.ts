/**
 * Where a sign-in rests. All tabs share it, so it is in IndexedDB, which unlike localStorage shows a write to
 * every tab at once. That is on disk, so it is encrypted, with a key in a cookie that ends with the browser.
 */
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { bytesToHex, hexToBytes, managedNonce, randomBytes } from '@noble/ciphers/utils.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { z } from 'zod';
import { Session } from '../../client/sign-in/session.js';
import { tried } from '../../core/errors.js';
import { NODE_URL } from './api.js';

/** An empty token stands for reading without one. */
const SignInSecret = z.union([z.object({ token: z.string() }), Session]);
export type SignInSecret = z.infer<typeof SignInSecret>;

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
const digestOf = (text: string): string => bytesToHex(sha256(bytesOf(text))).slice(0, 16);

// Two nodes can share an origin under different prefixes, and cookies do not even tell ports apart.
export const VAULT_NAME = `agent-registry-${digestOf(NODE_URL)}`;
const STORE = 'sign-in';

let endedId: string | undefined;

/** Another tab's news of a sign-out can arrive before its removal of the cookie shows here. */
export function noteEnded(id: string): void {
  endedId = id;
}

function keyInCookie(): string | undefined {
  const key = new RegExp(`(?:^|; )${VAULT_NAME}=([0-9a-f]{64})`).exec(document.cookie)?.[1];
  return key && digestOf(key) !== endedId ? key : undefined;
}

function setCookie(value: string): void {
  const { pathname, protocol } = new URL(`${NODE_URL}/console/`);
  // Some browsers hide a Strict cookie from a page that a link on another site opened.
  const attributes = `Path=${pathname}; SameSite=Lax${protocol === 'https:' ? '; Secure' : ''}`;
  // biome-ignore lint/suspicious/noDocumentCookie: the Cookie Store API is missing on plain HTTP
  document.cookie = `${VAULT_NAME}=${value}; ${attributes}`;
}

/** One transaction. It gives the result of each request that `work` returns. */
function transact(work: (store: IDBObjectStore) => IDBRequest[]): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open(VAULT_NAME);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction(STORE, 'readwrite');
      const requests = work(transaction.objectStore(STORE));
      transaction.oncomplete = () => resolve(requests.map(({ result }) => result));
      transaction.onabort = () => reject(transaction.error);
      // It then ends without this tab, which may be frozen meanwhile.
      transaction.commit();
      opening.result.close();
    };
  });
}

/** Each sign-in has its own key and records, so a tab that is late with a write cannot harm the next one. */
export class Vault {
  readonly id: string;
  readonly #key: string;

  private constructor(key: string) {
    this.#key = key;
    this.id = digestOf(key);
  }

  static current(): Vault | undefined {
    const key = keyInCookie();
    return key ? new Vault(key) : undefined;
  }

  /** It takes the place of any other. */
  static async create(secret: SignInSecret): Promise<Vault> {
    const vault = new Vault(bytesToHex(randomBytes(32)));
    await transact((store) => [store.clear()]);
    await Promise.all([vault.write(secret), vault.touch()]);
    setCookie(vault.#key);
    if (!vault.isCurrent) throw new Error('The console needs cookies. Allow them for this site.');
    return vault;
  }

  /** It waits for no message, so it is right even in a tab that has just woken. */
  get isCurrent(): boolean {
    return keyInCookie() === this.#key;
  }

  async read(): Promise<{ secret: SignInSecret; usedAt: number } | undefined> {
    const [sealed, usedAt] = await transact((store) => [store.get(this.id), store.get(this.#usedId)]);
    return tried(() => {
      const text = new TextDecoder().decode(this.#cipher().decrypt(sealed as Uint8Array));
      return { secret: SignInSecret.parse(JSON.parse(text)), usedAt: z.number().parse(usedAt) };
    });
  }

  async write(secret: SignInSecret): Promise<void> {
    const sealed = this.#cipher().encrypt(bytesOf(JSON.stringify(secret)));
    await transact((store) => [store.put(sealed, this.id)]);
  }

  async touch(): Promise<void> {
    await transact((store) => [store.put(Date.now(), this.#usedId)]);
  }

  /** No tab can use the sign-in from this moment. */
  close(): void {
    if (this.isCurrent) setCookie('; Max-Age=0');
  }

  async erase(): Promise<void> {
    await transact((store) => [store.delete(this.id), store.delete(this.#usedId)]);
  }

  get #usedId(): string {
    return `${this.id} used`;
  }

  #cipher() {
    return managedNonce(xchacha20poly1305)(hexToBytes(this.#key));
  }
}
