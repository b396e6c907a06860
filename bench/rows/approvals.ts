/** How soon a held call goes on once it is approved, beside how soon the same guard cuts a stream. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { medianCutMs } from '../rig/cuts.js';
import { type GuardScene, RESULT, startGuard, startScene, tokenFor } from '../rig/guard-scene.js';
import { alternate, check, compare, type Figure, median } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

/** It is in this process, so that one clock times both the approval and the call's arrival. */
async function startUpstream(): Promise<Server> {
  const server = createServer({ keepAliveTimeout: 60_000 }, ({ method }, response) => {
    if (method === 'POST') response.writeHead(200, { 'content-type': 'application/json' }).end(RESULT);
    else response.writeHead(200, { 'content-type': 'text/event-stream' }).write(': open\n\n');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** From the request that approves, to the upstream having the call. */
async function approvalMs(scene: GuardScene, url: string, upstream: Server): Promise<number> {
  const token = await tokenFor(scene, `held-${randomUUID()}`, url);
  const params = { name: 'delete_file', arguments: { path: '/old' }, _meta: { progressToken: 1 } };
  const headers = {
    authorization: `Bearer ${token}`,
    accept: 'application/json, text/event-stream',
    'content-type': 'application/json',
  };
  const signal = AbortSignal.timeout(30_000);
  const arrived = once(upstream, 'request', { signal }).then(
    () => performance.now(),
    () => Number.NaN,
  );
  const sending = request(`${url}/mcp`, { method: 'POST', headers, agent: false, signal });
  const [reply] = await once(
    sending.end(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params })),
    'response',
  );
  const { callApprovals } = scene.acme.admin;
  const { value: waiting } = await callApprovals.list().next();
  check(waiting?.status === 'pending', `The call was not held, but answered with ${reply.statusCode}.`);
  // No person answers before the guard has begun to wait.
  await delay(20);
  const sent = performance.now();
  await callApprovals.approve(waiting.approval_id);
  const ms = (await arrived) - sent;
  check(ms > 0, 'The call did not reach the upstream after its approval.');
  check(Buffer.concat(await reply.toArray()).includes(RESULT), 'The approved call got no result.');
  return ms;
}

export async function approvals(rig: Rig, { people: size }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  await scene.acme.admin.grants.add({
    to: '*@globex.example',
    capabilities: ['files:delete_file'],
    approvers: ['admin'],
  });
  const upstream = await startUpstream();
  try {
    const { url } = await startGuard(rig, {
      ...scene,
      upstreamPort: (upstream.address() as AddressInfo).port,
    });
    const times = await alternate(size.rounds, {
      async approval() {
        const all: number[] = [];
        while (all.length < size.cuts) all.push(await approvalMs(scene, url, upstream));
        return median(all);
      },
      cut: () => medianCutMs(scene, url, size.cuts),
    });
    return [
      compare(
        ["An approval to the upstream's call", times.approval],
        ['a revocation to its cut stream', times.cut],
        { atMost: 1 },
        'ms',
      ),
    ];
  } finally {
    upstream.close().closeAllConnections();
  }
}
