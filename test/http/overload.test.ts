import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { OVERLOADED } from '../../src/core/errors.js';
import { LIMITS } from '../../src/core/limits.js';
import { Turns } from '../../src/http/turns.js';
import { startWithBot, verdict } from '../registry/cast.js';
import { outcome } from '../support/nodes.js';

it("lets only an admin's revocation through when both lines are full", async () => {
  const { node, key } = await startWithBot();
  const { token } = await node.admin.tokens.create('gateway', 'reader');
  const full = vi.spyOn(Turns.prototype, 'take').mockRejectedValue(OVERLOADED);
  onTestFinished(() => full.mockRestore());

  const refused = await node.http('GET', '/v1/registry/bot', { token: node.token });
  expect([verdict(refused), refused.headers.get('retry-after')]).toEqual(['503 unavailable', '1']);
  const body = node.sign('revoke', 'bot', 1, {}, { signature: key });
  for (const other of [undefined, token, 'areg_guess'])
    expect((await node.http('POST', '/v1/registry/bot/revoke', { body, token: other })).status).toBe(503);
  expect(full.mock.calls.map(([lane]) => lane)).toEqual(['ordinary', 'urgent', 'urgent', 'urgent']);
  expect((await node.admin.revoke('bot')).status).toBe('revoked');
  expect((await node.admin.tokens.revoke('gateway')).revoked_at).not.toBeNull();
});

it('lets an admin revoke once its other requests have used up its allowance', async () => {
  const { node } = await startWithBot({ rateLimit: 5 });
  const list = () => outcome(node.admin.tokens.list().next());
  const outcomes = await Promise.all(Array.from({ length: 6 }, list));
  expect(outcomes).toContain('rate_limited');
  expect((await node.admin.revoke('bot')).status).toBe('revoked');
});

it('refuses large bodies while others fill their budget, takes small ones, and frees the budget', async () => {
  const { node } = await startWithBot();
  const patch = async (bytes) =>
    verdict(
      await node.http('PATCH', '/v1/registry/bot', { body: '{"tags":[]}'.padEnd(bytes), token: node.token }),
    );
  const sockets = [];
  onTestFinished(() => sockets.map((socket) => socket.destroy()));
  for (let held = 0; held < LIMITS.largeBodiesBytes; held += LIMITS.bodyBytes) {
    const socket = connect(node.options.port, '127.0.0.1');
    sockets.push(socket);
    await once(socket, 'connect');
    socket.write(
      `POST /v1/registry/challenge HTTP/1.1\r\nhost: x\r\ncontent-length: ${LIMITS.bodyBytes}\r\n\r\n`,
    );
    socket.write(' '.repeat(LIMITS.bodyBytes - 1));
  }
  await expect.poll(() => patch(LIMITS.smallBodyBytes + 1)).toBe('503 unavailable');
  expect(await patch(LIMITS.smallBodyBytes)).toBe('200');
  for (const socket of sockets) socket.destroy();
  await expect.poll(() => patch(LIMITS.bodyBytes)).toBe('200');
});
