/** Opens the console's kept sign-in from outside, as only somebody with both its cookie and its database can. */
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { managedNonce } from '@noble/ciphers/utils.js';
import type { Page } from 'playwright-core';

/** Every record in the origin's IndexedDB, after writing `put` if it is given. */
function records(page: Page, put?: { id: string; bytes: number[] }) {
  return page.evaluate(async (put) => {
    const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const [found] = await indexedDB.databases();
    if (!found) return [];
    const database = await done(indexedDB.open(found.name));
    const store = database.transaction('sign-in', 'readwrite').objectStore('sign-in');
    if (put) store.put(Uint8Array.from(put.bytes), put.id);
    const [ids, values] = await Promise.all([done(store.getAllKeys()), done(store.getAll())]);
    database.close();
    return ids.map((id, at) => ({ id, bytes: values[at].length ? [...values[at]] : undefined }));
  }, put);
}

export async function keyCookie(page: Page) {
  return (await page.context().cookies(page.url())).find(({ name }) => name.startsWith('agent-registry-'));
}

/** All that the tab's origin has stored, as text. */
export async function keptBy(page: Page): Promise<string[]> {
  const web = await page.evaluate(() => [sessionStorage, localStorage].flatMap(Object.values));
  const stored = (await records(page)).map(({ id, bytes }) => `${id} ${Buffer.from(bytes ?? [])}`);
  const cookie = await keyCookie(page);
  return [...web, ...stored, ...(cookie ? [cookie.value] : [])];
}

async function open(page: Page) {
  const cipher = managedNonce(xchacha20poly1305)(Buffer.from((await keyCookie(page)).value, 'hex'));
  const { id, bytes } = (await records(page)).find((record) => record.bytes);
  return { id, cipher, session: JSON.parse(Buffer.from(cipher.decrypt(Uint8Array.from(bytes))).toString()) };
}

export const sessionIn = async (page: Page) => (await open(page)).session;

export async function alter(page: Page, changes: object) {
  const { id, cipher, session } = await open(page);
  const bytes = [...cipher.encrypt(Buffer.from(JSON.stringify({ ...session, ...changes })))];
  await records(page, { id, bytes });
}

/** Moves the kept session's times into the past. */
export const age = (page: Page) => alter(page, { renew_at: 0, expires_at: 0 });
