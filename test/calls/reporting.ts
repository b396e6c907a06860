import { randomBytes } from 'node:crypto';
import type { TestNode } from '../support/nodes.js';

/** Reports to a node as a door does, without the door. */
export class TestStream {
  readonly id = randomBytes(10).toString('hex');
  next = 0;

  constructor(
    public node: TestNode,
    readonly fields: object = {},
    readonly token?: string,
  ) {}

  call(fields: object = {}) {
    const at = this.node.clock.now();
    return {
      type: 'call',
      at,
      agent: `bot@${this.node.org}`,
      capability: 'files:read',
      verdict: 'allowed',
      ...fields,
    };
  }

  /** A raw reply. The stream moves on only if the node took the report. */
  async send(items: unknown[], fields: object = {}) {
    const body = {
      service: 'files',
      stream: this.id,
      first: this.next,
      items,
      complete_until: this.node.clock.now(),
      spooled: false,
      ...this.fields,
      ...fields,
    };
    const reply = await this.node.http('POST', '/v1/gateway/calls', {
      body,
      token: this.token ?? this.node.token,
    });
    if (reply.status === 200) this.next = reply.body.next;
    return reply;
  }

  /** Reports a call for each of `calls`, in as many reports as that takes. */
  async report(calls: object[]) {
    for (let from = 0; from < calls.length; from += 1000) {
      const reply = await this.send(calls.slice(from, from + 1000).map((fields) => this.call(fields)));
      if (reply.status !== 200) throw new Error(reply.text);
    }
  }
}

export async function readCalls(node: TestNode, query: object = {}, path = '', token = node.token) {
  const reply = await node.http('GET', `/v1/calls${path}?${new URLSearchParams({ ...query })}`, { token });
  if (reply.status !== 200) throw new Error(reply.text);
  return reply.body;
}

/** Every page's calls. */
export async function allCalls(node: TestNode, query: object = {}) {
  const calls = [];
  for (let cursor = {}; ; ) {
    const page = await readCalls(node, { limit: 1000, ...query, ...cursor });
    calls.push(...page.calls);
    if (!page.next_cursor) return calls;
    cursor = { cursor: page.next_cursor };
  }
}
