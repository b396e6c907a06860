import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { onTestFinished } from 'vitest';
import { createGuard, type GuardOptions } from '../../src/guard/guard.js';
import type { TestNode } from '../support/nodes.js';

/** A guard in front of `upstream`, in this process and on the node's clock. It stops when the test ends. */
export async function startGuard(node: TestNode, upstream: string, options: Partial<GuardOptions> = {}) {
  const lines: Record<string, unknown>[] = [];
  const log = (fields: object, msg: string) =>
    void lines.push(JSON.parse(JSON.stringify({ ...fields, msg })));
  const guard = await createGuard({
    node: { url: node.url, token: node.token },
    upstream,
    protocol: 'http',
    port: 0,
    clock: node.clock,
    logger: { info: log, warn: log, error: log },
    ...options,
  });
  onTestFinished(async () => {
    // A call that the test left open is waited for on the clock.
    const ticking = setInterval(() => node.clock.advance(5000), 100);
    await guard.close().finally(() => clearInterval(ticking));
  });
  return { ...guard, lines };
}

/** A service on a loopback port, which stops when the test ends. */
export async function startUpstream(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  return { url: `http://127.0.0.1:${server.address().port}`, server, stop };
}
