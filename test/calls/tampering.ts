/** What the operator of a host could do to its own store. The node must be stopped. */
import { Block } from '../../src/calls/stored/blocks.js';
import { KEYS } from '../../src/calls/stored/layout.js';
import { base64 } from '../../src/core/crypto/native.js';
import { appendLeaf } from '../../src/core/log/merkle.js';
import type { TestNode } from '../support/nodes.js';

/** Restarts `node` with its first block changed. With `reseal`, its tree is made to fit the change. */
export async function tamper(node: TestNode, change: (block: Block, state) => void, { reseal = false } = {}) {
  await node.stop();
  const store = await node.folder.open('serve', node.options.mongodb);
  try {
    const head = await store.calls.head();
    const state = JSON.parse(head.json);
    const block = await Block.unpack((await store.calls.get([KEYS.block(0)]))[0]);
    change(block, state);
    if (reseal) {
      let edge = [];
      for (let at = 0; at < state.trees[0].size; at++) edge = appendLeaf(edge, block.hash(at)).edge;
      state.edge = edge.map(({ hash }) => base64.encode(hash));
    }
    const rows = new Map([[KEYS.block(0), await block.pack()]]);
    await store.calls.commit({ expected: head.version, head: JSON.stringify(state), rows });
  } finally {
    await store.close();
  }
  await node.start();
}

export function edit(position: number) {
  return (block: Block) => {
    const line = block.line(position);
    block.put(position, { ...line, call: { ...line.call, resources: ['/srv/public.txt'] } });
  };
}

/** It leaves the leaf's hash, as expiry does, so that every other proof still holds. */
export function drop(position: number) {
  return (block: Block) => block.put(position, { hash: base64.encode(block.hash(position)) });
}
