/** Fills a node's record through the route that doors use. */
import { randomBytes } from 'node:crypto';
import type { TestNode } from './nodes.js';

/** A screen clear, a reordering, a line that poses as a record, a blank letter, markup and a formula. */
export const HOSTILE = '=cmd|"/C calc"!A0\x1b[2J\u202Etxt.exe\nallowed\u3164<img src=x onerror=alert(1)>';

export function doorAt(node: TestNode, service = 'files') {
  const stream = randomBytes(10).toString('hex');
  let first = 0;
  /** An item is an allowed call by the node's `planner`, unless it says otherwise. Returns the first one's number. */
  return async (items: object[], { closing = true } = {}) => {
    const now = node.clock.now();
    const usual = { type: 'call', at: now, agent: `planner@${node.org}`, verdict: 'allowed' };
    const body = {
      service,
      stream,
      first,
      items: items.map((item) => ('type' in item ? item : { ...usual, ...item })),
      complete_until: now,
      spooled: false,
      ...(closing && { closing }),
    };
    const reply = await node.http('POST', '/v1/gateway/calls', { token: node.token, body });
    if (reply.status >= 300) throw new Error(reply.text);
    first += items.length;
    return body.first;
  };
}
