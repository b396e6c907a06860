/** Steps that the tests of witnesses share. */
import { cpSync } from 'node:fs';
import { inject } from 'vitest';
import { ManualClock } from '../support/clock.js';
import { pair, startNode, type TestNode, tempFolder } from '../support/nodes.js';
import { backUp, inTime } from './scenes.js';

/** Globex, with two partners that are also each other's. */
export async function startTriangle(clock = new ManualClock(), options = {}) {
  const acme = await startNode('acme.example', { clock });
  const initech = await startNode('initech.example', { clock });
  const globex = await startNode('globex.example', { clock, ...options });
  await globex.register('deploy-bot');
  await Promise.all([pair(acme, globex), pair(initech, globex), pair(acme, initech)]);
  return { clock, acme, initech, globex };
}

/** Copies a node's folder, starts the copy beside it, and has `partner` talk to the copy. */
export async function showCopy(node: TestNode, partner: TestNode) {
  await partner.stop();
  await node.stop();
  const copy = { ...node.options, data: tempFolder(), port: 0 };
  if (inject('mongodb')) {
    const { data, mongodb } = node.options;
    await (await backUp(node))();
    Object.assign(copy, { data: node.options.data, mongodb: node.options.mongodb });
    Object.assign(node.options, { data, mongodb });
  } else cpSync(node.options.data, copy.data, { recursive: true });
  const twin = await startNode(node.org, { ...copy, clock: node.clock });
  await partner.start();
  await partner.admin.peers.update(node.org, { url: twin.url });
  await node.start();
  return twin;
}

/** Polls `read` of what `node` knows about Globex, while the clock runs. */
export function globexAt(node: TestNode, read, stepMs = 500) {
  return inTime(node.clock, async () => read(await node.admin.peers.get('globex.example')), stepMs);
}

export const isRecent = ({ views }) => views.every(({ recent }) => recent);

export async function actionsAt(node: TestNode) {
  return (await node.entries())
    .map((entry) => entry.registry_action)
    .filter((name) => /witnessed/.test(name));
}
