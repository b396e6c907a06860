/** One credential cannot spoil the reports of another's doors. */
import { randomUUID } from 'node:crypto';
import { expect, it, onTestFinished } from 'vitest';
import { DAY, LIMITS, MINUTE } from '../../src/core/limits.js';
import { startNode, type TestNode } from '../support/nodes.js';
import { allCalls, readCalls, TestStream } from './reporting.js';

const guardToken = async (node: TestNode, name: string, terms = {}) =>
  (await node.admin.tokens.create(name, 'guard', terms)).token;

function withLimits(limits: Partial<Record<keyof typeof LIMITS, number>>) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => void Object.assign(LIMITS, before));
}

it('lets another credential go on with a stream only if it knows its secret', async () => {
  const node = await startNode();
  const other = await guardToken(node, 'other', { service: 'files' });
  const stream_secret = randomUUID();
  for (const fields of [{}, { stream_secret }]) {
    const door = new TestStream(node, fields);
    await door.report([{}]);
    for (const guess of [undefined, randomUUID()]) {
      const intruder = new TestStream(node, { stream: door.id, stream_secret: guess }, other);
      expect((await intruder.send([], { first: 1000 })).status).toBe(409);
    }
    await door.report([{}]);
    if (!fields.stream_secret) continue;
    const withNewToken = new TestStream(node, { stream: door.id, stream_secret }, other);
    expect((await withNewToken.send([door.call()], { first: 2 })).body.next).toBe(3);
  }
  expect(await allCalls(node)).toHaveLength(5);
  expect((await readCalls(node)).gaps).toEqual([]);
});

it.for([
  ['open', { openStreams: 4, openStreamsPerService: 2, openStreamsPerReporter: 2 }, undefined],
  ['closed', { rememberedStreams: 4, rememberedStreamsPerReporter: 2 }, true],
] as const)('holds a credential to its share of %s streams, until they age', async ([, limits, closing]) => {
  withLimits(limits);
  const node = await startNode();
  const greedy = await guardToken(node, 'greedy');
  const open = async (service: string, token = greedy) =>
    (await new TestStream(node, { service, closing }, token).send([])).status;
  const statuses = [await open('files'), await open('files'), await open('mail'), await open('mail')];
  expect(statuses).toEqual([200, 200, 409, 409]);
  expect(await open('files', node.token)).toBe(200);

  if (closing) node.clock.advance(DAY);
  // A door that keeps asking must not put off the end of the silent streams that it waits for.
  const askAgain = () => {
    node.clock.advance(MINUTE);
    return open('mail');
  };
  await expect.poll(askAgain).toBe(200);
});

it("advises a door that has no token, or a reader's, to use a guard's", async () => {
  const node = await startNode();
  const reader = (await node.admin.tokens.create('reader', 'reader')).token;
  for (const path of ['calls', 'service'])
    for (const token of [undefined, reader]) {
      const { detail } = (await node.http('POST', `/v1/gateway/${path}`, { body: {}, token })).body;
      expect(detail).toMatch(/a guard token/);
      expect(detail).not.toMatch(/admin.token/);
    }
});
