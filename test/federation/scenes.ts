/** Steps that the federation tests share. */

import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { signJws } from '../../src/core/crypto/jws.js';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { activeKeys, verifyIdentity } from '../../src/core/federation/identity.js';
import { ANSWER_TYPE } from '../../src/core/federation/messages.js';
import type { RestoreOptions } from '../../src/federation/restore/state.js';
import * as backup from '../../src/node/backup.js';
import type { ManualClock } from '../support/clock.js';
import { newDatabase, type TestNode, tempFolder } from '../support/nodes.js';
import { claimsOf, gated, type Passing } from '../support/relay.js';

export const BOT = 'deploy-bot@globex.example';

/** Backs up a stopped node. Returns a function that puts the backup in place, once it is stopped again. */
export async function backUp(node: TestNode) {
  const path = tempFolder();
  const store = await node.folder.open('read', node.options.mongodb);
  await backup
    .backUp(store, node.folder, path, { keys: true, now: node.clock.now() })
    .finally(() => store.close());
  return async (options: Partial<RestoreOptions> = {}) => {
    Object.assign(node.options, { data: tempFolder(), mongodb: newDatabase() });
    await backup.restore(path, node.folder, () => node.folder.open('fill', node.options.mongodb), undefined, {
      now: node.clock.now(),
      ...options,
    });
  };
}

/** Like `expect.poll`, while the clock runs: for what happens only after a backoff. */
export function inTime<T>(clock: ManualClock, read: () => T | Promise<T>, stepMs = 50) {
  return expect.poll(() => {
    clock.advance(stepMs);
    return read();
  });
}

/** Resolves once the revocation is committed. A clock that ran before that could end the replica's own lease first. */
export async function startConfirming(node: TestNode, id: string) {
  const committed = gated();
  const ended = node.admin.revoke(id, {}, { confirm: true, onProgress: () => committed.resolve() });
  await Promise.race([committed.promise, ended]);
  return { ended };
}

/** The agent's status as `node` gives it, or the code of its refusal. */
export function statusAt(node: TestNode, id = BOT) {
  return node.anyone.get(id).then(
    ({ status }) => status,
    (error) => error.code,
  );
}

export function stateAt(node: TestNode, org: string) {
  return node.admin.peers.get(org).then(
    ({ state }) => state,
    (error) => error.code,
  );
}

export async function identityOf(node: TestNode) {
  return verifyIdentity(await node.anyone.anchor());
}

export function rootKeyOf(node: TestNode) {
  return parsePrivateKey(readFileSync(node.folder.keys.rootPath));
}

export async function signingKeyOf(node: TestNode) {
  return node.folder.keys.find(activeKeys(await identityOf(node))[0].kid);
}

/** For a relay: passes on the real answer, edited and signed anew with `key`. */
export function resigned(key, edit: (body) => unknown = () => {}) {
  return async ({ forward }: Passing) => {
    const claims = claimsOf((await forward()).body);
    await edit(claims.body);
    return { status: 200, body: JSON.stringify({ message: signJws(ANSWER_TYPE, claims, key) }) };
  };
}

/** For a relay: lets the node answer, and keeps the first answer back until `release` is called. */
export function withheld() {
  let release!: () => void;
  let answered!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const reached = new Promise<void>((resolve) => (answered = resolve));
  let isFirst = true;
  const intercept = async ({ forward }: Passing) => {
    const holds = isFirst;
    isFirst = false;
    const reply = await forward();
    if (!holds) return reply;
    answered();
    return released.then(() => reply);
  };
  return { intercept, reached, release };
}

/** Waits until `follower` has applied `partner`'s whole log. The log's last entry must concern it. */
export async function caughtUp(follower: TestNode, partner: TestNode) {
  const size = (await partner.entries()).length;
  await expect.poll(async () => (await follower.admin.peers.get(partner.org)).feed.log_size).toBe(size);
}
