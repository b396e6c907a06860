/** Acme decides what Globex's agents may do, whichever version Globex and the guards run, on one node or on replicas. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { requireAgent } from '../../src/client/index.js';
import { AUDIENCE, headersOf } from '../access/doors.js';
import { type Hired, hire } from '../delegation/cast.js';
import { startBalancer, startReplicas, useMongoDb } from '../replicas/cluster.js';
import { following, startNode, type TestNode } from '../support/nodes.js';
import { needsRelease, RELEASES, release1, release2, thisVersion } from '../support/releases.js';

const ORG = 'acme.example';
const [READ, WIPE] = ['files:read', 'files:wipe'];

type Door = (capability: string | undefined, headers: Record<string, string>) => Promise<number>;

for (const release of RELEASES) needsRelease(release);

/** A service with a route for each tool, and one that names no capability. */
async function serviceBehind(guardOf: typeof requireAgent, { url, clock }: TestNode): Promise<Door> {
  const options = { url, clock, audience: AUDIENCE };
  const [open, tools] = [guardOf(options), guardOf({ ...options, capability: ({ url }) => url.slice(1) })];
  const server = createServer((request, response) =>
    (request.url === '/' ? open : tools)(request, response, (error) =>
      response.writeHead(error ? 500 : 200).end(),
    ),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await Promise.all([open.close(), tools.close()]);
  });
  return async (capability, headers) => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}/${capability ?? ''}`, {
      headers,
    });
    await response.arrayBuffer();
    return response.status;
  };
}

function checkAt(node: TestNode): Door {
  return async (capability, headers) => {
    const query = new URLSearchParams({
      audience: AUDIENCE,
      method: 'GET',
      ...(capability && { capability }),
    });
    return (await node.http('GET', `/v1/gateway/check?${query}`, { headers })).status;
  };
}

describe.each(['SQLite', 'two MongoDB replicas'])('on %s', (store) => {
  const mongo = store === 'SQLite' ? undefined : useMongoDb();

  it.each([
    ['this version', startNode],
    ...RELEASES.map((release) => [release.name, release.startNode.bind(release)]),
  ])('a partner that runs %s gets only what it is given', async (_version, startPartner) => {
    const nodes = mongo ? await startReplicas(ORG, 2, mongo().uri()) : [await startNode(ORG)];
    const [first, last] = [nodes[0], nodes.at(-1)];
    const globex = await startPartner('globex.example', { clock: first.clock });
    await first.admin.peers.add(globex.anchor);
    await globex.admin.peers.add({ ...first.anchor, url: (await startBalancer(() => nodes)).url });
    await first.admin.confirm();
    await Promise.all(nodes.map((node) => following(node, globex)));
    const [visitor, boss] = [await hire(globex, 'visitor', ['*']), await hire(globex, 'boss', ['*'])];
    const planner = await hire(first, 'planner', ['files:*']);

    const [oldest, older] = [await release1.client(), await release2.client()];
    const doors: { kind: string; door: Door }[] = [];
    for (const node of nodes)
      doors.push(
        { kind: 'check', door: checkAt(node) },
        { kind: thisVersion.name, door: await serviceBehind(requireAgent, node) },
        { kind: release1.name, door: await serviceBehind(oldest.requireAgent, node) },
        { kind: release2.name, door: await serviceBehind(older.requireAgent, node) },
      );
    /** Every door's answers for READ, WIPE and no capability. Asking also fills the guards' memory for the next step. */
    const expectDoors = async (
      step: string,
      statuses: number[],
      {
        ofRelease1 = statuses,
        agent = visitor,
        token,
      }: { ofRelease1?: number[]; agent?: Hired; token?: { token: string } } = {},
    ) => {
      const knock = async ({ kind, door }) => [
        kind,
        await Promise.all(
          [READ, WIPE, undefined].map(async (tool) => door(tool, await headersOf(agent, token))),
        ),
      ];
      expect(await Promise.all(doors.map(knock)), step).toEqual(
        doors.map(({ kind }) => [kind, kind === release1.name ? ofRelease1 : statuses]),
      );
    };
    const [NOTHING, READ_ONLY, EVERYTHING] = [
      [403, 403, 403],
      [200, 403, 200],
      [200, 200, 200],
    ];
    const grant = async (fields: object) => {
      const added = await first.admin.grants.add({ to: visitor.id, capabilities: [READ], ...fields });
      await first.admin.confirm();
      return added.grant_id;
    };

    const borrowed = await boss.issue(visitor, { actions: [READ, WIPE] });
    await expectDoors('on its claims', EVERYTHING);
    await expectDoors("on its boss's claims", EVERYTHING, { token: borrowed });
    await first.admin.peers.update(globex.org, { trust_claims: false });
    await first.admin.confirm();
    await expectDoors('with claims ignored', NOTHING);

    const toAll = await grant({ to: '*@globex.example' });
    await expectDoors('with one tool granted', READ_ONLY);
    await expectDoors('with a chain that starts at the partner', NOTHING, { token: borrowed });
    const lent = await planner.issue(visitor, { actions: [READ] });
    await expectDoors('with a chain that starts here', READ_ONLY, { token: lent });

    await first.admin.suspend(visitor.id, {}, { confirm: true });
    await expectDoors('suspended here', NOTHING);
    await expectDoors('suspended here, with our chain', NOTHING, { token: lent });
    await expectDoors('as another agent', READ_ONLY, { agent: boss });
    expect((await globex.admin.get('visitor')).status).toBe('active');
    await last.admin.unsuspend(visitor.id);
    await last.admin.confirm();
    await expectDoors('no longer suspended', READ_ONLY);

    expect(await last.admin.grants.remove(toAll, { confirm: true })).toMatchObject({
      gateways: 'acknowledged',
    });
    await expectDoors('with the grant removed', NOTHING);

    // Release 1 cannot evaluate a condition, so it is shown no right that has one.
    const conditional = await grant({ when: "method == 'GET'" });
    await grant({ capabilities: [WIPE], when: "method == 'DELETE'" });
    await expectDoors('with conditions', READ_ONLY, { ofRelease1: NOTHING });
    await last.admin.grants.remove(conditional, { confirm: true });
    await expectDoors('with only a condition that is not met', NOTHING);
    await first.verify();
  });
});
