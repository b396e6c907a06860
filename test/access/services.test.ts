import { expect, it } from 'vitest';
import { keyIdOf } from '../../src/core/crypto/public-key.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { LIMITS } from '../../src/core/limits.js';
import { identityOf, rootKeyOf, signingKeyOf } from '../federation/scenes.js';
import { outcome, startNode, type TestNode } from '../support/nodes.js';

const FILES = { name: 'files', url: 'https://files.example', protocol: 'mcp', capabilities: ['files:*'] };

const announce = (node: TestNode, token: string | undefined, fields = {}) =>
  node.http('POST', '/v1/gateway/service', {
    token,
    body: { ...FILES, guard: 'the-first-guard-here', ...fields },
  });
const keyOf = async (node: TestNode, name = 'files') =>
  (await announce(node, node.token, { name })).body.sealing_key;

it("gives a service's key only to an admin, a guard, or a guard that is confined to that service", async () => {
  const node = await startNode();
  const tokenOf = async (name: string, role, service?: string) =>
    (await node.admin.tokens.create(name, role, { service })).token;
  const tokens = [
    ...[node.token, await tokenOf('any', 'guard'), await tokenOf('own', 'guard', 'files')],
    ...[await tokenOf('other', 'guard', 'mail'), await tokenOf('reader', 'reader'), undefined],
  ];
  const replies = await Promise.all(tokens.map((token) => announce(node, token)));
  const key = await keyOf(node);
  expect(replies.map(({ status, body }) => body.sealing_key ?? status)).toEqual([
    key,
    key,
    key,
    403,
    403,
    401,
  ]);
  expect(await keyOf(node, 'mail')).not.toBe(key);
  expect(await outcome(node.admin.tokens.create('wrong', 'admin', { service: 'files' }))).toBe(
    'invalid_request',
  );
});

it('keeps that key through restarts and routine rollovers, and replaces it after a compromise', async () => {
  const node = await startNode();
  const rotate = async (compromised: string[]) => {
    const signingKey = node.folder.keys.createSigningKey().publicKey;
    await node.admin.updateIdentity(
      rollOver(await identityOf(node), rootKeyOf(node), { signingKey, compromised }),
    );
  };
  const key = await keyOf(node);
  await rotate([]);
  await rotate([]);
  await node.restart();
  expect(await keyOf(node)).toBe(key);
  await rotate([keyIdOf((await signingKeyOf(node)).publicKey)]);
  expect(await keyOf(node)).not.toBe(key);
});

it('lists a service with the guards that are alive', async () => {
  const node = await startNode();
  await Promise.all([
    announce(node, node.token),
    announce(node, node.token, { guard: 'the-second-guard-here' }),
  ]);
  expect(await node.anyone.services()).toMatchObject([{ ...FILES, guards: 2, alive: true }]);
  await announce(node, node.token, { url: 'https://old.example', stopping: true });
  expect(await node.anyone.services()).toMatchObject([{ ...FILES, guards: 1 }]);
  node.clock.step(LIMITS.serviceAliveMs);
  expect(await node.anyone.services()).toMatchObject([{ ...FILES, guards: 0, alive: false }]);
});
