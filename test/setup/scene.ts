import { stringify } from 'yaml';
import { ManualClock } from '../support/clock.js';
import { collect, startNode, type TestNode } from '../support/nodes.js';

export const filesOf = (setup: object | string, name = 'acme.yaml') => [
  { name, text: typeof setup === 'string' ? setup : stringify(setup) },
];

export const summary = ({ changes }) => changes.map(({ action, kind, key }) => `${action} ${kind} ${key}`);

export const logSize = async (node: TestNode) => (await node.admin.audit.checkpoint()).split('\n')[1];

export async function grantsAt(node: TestNode) {
  const grants = await collect(node.admin.grants.list());
  return grants.map(({ name, capabilities }) => `${name} ${capabilities}`).sort();
}

/** Acme has the agent `bot`, and nothing else. Globex is up, and not yet its peer. */
export async function startUnpaired() {
  const clock = new ManualClock();
  const [acme, globex] = [
    await startNode('acme.example', { clock }),
    await startNode('globex.example', { clock }),
  ];
  await acme.register('bot');
  const apply = (setup: object | string, options = {}) =>
    acme.admin.setup.apply(filesOf(setup), { waitMs: 0, ...options });
  const diff = (setup: object | string, options = {}) => acme.admin.setup.diff(filesOf(setup), options);
  return { clock, acme, globex, apply, diff };
}
