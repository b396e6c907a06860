import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { verifyEvidence } from '../../src/core/federation/evidence.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { cosign, cosignerKey, logVerifierKey, parseNote } from '../../src/core/log/checkpoint.js';
import { ManualClock } from '../support/clock.js';
import { startLitewitness } from '../support/litewitness.js';
import { outcome, startNode, type TestNode } from '../support/nodes.js';
import { claimsOf, startRelay } from '../support/relay.js';
import { backUp, identityOf, inTime, resigned, rootKeyOf, signingKeyOf, statusAt } from './scenes.js';
import { actionsAt, globexAt, isRecent, showCopy, startTriangle } from './split-views.js';

/** Timers are the test's, but the time of day is real, as the server's is. */
const realDay = () => Object.assign(new ManualClock(), { now: () => Date.now() });

const serverAt = (node: TestNode, read) =>
  inTime(node.clock, async () => read((await node.admin.peers.witnessing()).servers[0]), 500);

async function enrol(server, node: TestNode) {
  const { origin, verifier_keys } = await node.admin.peers.witnessing();
  await server.control(
    ['add-log', '-origin', origin],
    ['add-key', '-origin', origin, '-key', verifier_keys[0]],
  );
}

describe('a real litewitness', () => {
  it('cosigns through a rollover, and is reported when it is ahead or down', async (context) => {
    const server = await startLitewitness(context);
    const node = await startNode('globex.example', { clock: realDay(), witness: [server.flag] });
    await serverAt(node, ({ problem }) => problem).toContain('does not know this log');
    await enrol(server, node);
    await serverAt(node, (status) => status).toMatchObject({
      size: (await node.entries()).length,
      recent: true,
    });

    const next = node.folder.keys.createSigningKey().publicKey;
    await node.admin.updateIdentity(rollOver(await identityOf(node), rootKeyOf(node), { signingKey: next }));
    await serverAt(node, ({ problem }) => problem).toContain('after a rollover');
    await server.control(['add-key', '-origin', node.org, '-key', logVerifierKey(node.org, next)]);
    await node.stop();
    const restore = await backUp(node);
    await node.start();
    await node.register('lost');
    await serverAt(node, (status) => status).toMatchObject({
      size: (await node.entries()).length,
      problem: null,
    });

    await node.stop();
    await restore();
    await node.start();
    await serverAt(node, ({ problem }) => problem).toContain('This node was restored');
    for (const id of ['other-1', 'other-2']) await node.register(id);
    await serverAt(node, ({ problem }) => problem).toContain('another history');
    await server.stop();
    await serverAt(node, ({ problem }) => problem).toMatch(/ECONNREFUSED|refused/);
    await node.register('unhindered');
  });

  it('vouches for only one of two copies, and its cosignature convicts the other', async (context) => {
    const server = await startLitewitness(context);
    const { acme, initech, globex } = await startTriangle(realDay(), { witness: [server.flag] });
    const twin = await showCopy(globex, initech);
    await globex.admin.revoke('deploy-bot');
    // The twin is behind, and the server sees the original first.
    await twin.stop();
    await enrol(server, globex);
    const policy = { witnesses: [server.key], require_witnesses: true };
    const toGlobex = await startRelay(() => globex.url);
    let cosigned: string[];
    toGlobex.on.feed = async ({ forward }) => {
      const reply = await forward();
      cosigned = claimsOf(reply.body).body.cosigned;
      return reply;
    };
    await acme.admin.peers.update(globex.org, { ...policy, url: toGlobex.url });
    await inTime(acme.clock, () => statusAt(acme), 500).toBe('revoked');
    expect(cosigned.flatMap((note) => parseNote(note).signatures.map(({ name }) => name))).toEqual([
      globex.org,
      'witness.example',
    ]);

    await twin.start();
    for (const id of ['other-1', 'other-2']) await twin.register(id);
    await initech.admin.peers.update(globex.org, policy);
    await serverAt(twin, ({ problem }) => problem).toContain('another history');
    await inTime(initech.clock, () => actionsAt(initech), 1000).toEqual(['peer.unwitnessed']);
    expect(await statusAt(initech)).toBe('peer_unavailable');

    const toTwin = await startRelay(() => twin.url);
    toTwin.on.feed = resigned(await signingKeyOf(twin), (body) => Object.assign(body, { cosigned }));
    await initech.admin.peers.update(globex.org, { url: toTwin.url });
    await globexAt(initech, ({ state }) => state).toBe('quarantined');
    const { evidence } = (await initech.admin.peers.get(globex.org)).quarantine;
    expect(verifyEvidence(evidence, globex.node.fingerprint).kind).toBe('fork');
    await globexAt(acme, isRecent).toBe(true);
  });
});

describe('a witness server', () => {
  const key = PrivateKey.generate();
  const verifier = cosignerKey('w.example', key.publicKey);

  it('is asked again while the log is idle, and changes nothing by answering garbage', async () => {
    const clock = new ManualClock();
    const server = await startRelay(() => '');
    const line = (body: string, signer = key, at = clock.now()) =>
      cosign(parseNote(body.slice(body.indexOf('\n\n') + 2)), 'w.example', signer, at);
    server.on['*'] = async ({ body }) => ({
      status: 200,
      body: line(body, PrivateKey.generate()) + line(body),
    });
    const node = await startNode('globex.example', { clock, witness: [`${verifier}@${server.url}`] });
    const later = clock.now() + 10_000;
    await serverAt(node, ({ cosigned_at }) => Date.parse(cosigned_at)).toBeGreaterThanOrEqual(later);

    let size = 0;
    let before: object;
    for (const [status, answer, problem] of [
      [500, () => '\u001b[2Joops', 'HTTP 500'],
      [200, () => Buffer.from([0xff, 0, 10]), 'no valid cosignature'],
      [409, () => '-1\n', 'HTTP 409'],
      [200, (body) => line(body, PrivateKey.generate()), 'no valid cosignature'],
      [200, (body) => line(body, key, clock.now() + 3_600_000), 'Check both clocks'],
      [409, () => `${size++ % 2}\n`, /another (size|history)/],
      [409, () => '999999\n', 'has seen 999999 entries'],
      [200, () => 'x'.repeat(100_000), /bytes|large/],
    ] as const) {
      server.on['*'] = async ({ body }) => ({ status, body: answer(body) });
      await serverAt(node, ({ problem }) => problem).toMatch(problem);
      const [now] = (await node.admin.peers.witnessing()).servers;
      expect(now.problem).not.toContain('\u001b');
      before ??= { size: now.size, cosigned_at: now.cosigned_at };
      expect(now).toMatchObject(before);
    }
    expect((await node.http('GET', '/metrics', { token: node.token })).text).toMatch(
      /witness_cosigning\{.*\} 0/,
    );
  });

  it.each([
    ['no URL', verifier, 'invalid_config'],
    ['a mistyped key', `x${verifier}@http://127.0.0.1:1`, 'invalid_request'],
    ["a log's key", `${logVerifierKey('w.example', key.publicKey)}@http://127.0.0.1:1`, 'invalid_request'],
  ])('is refused with %s', async (_what, flag, code) => {
    expect(await outcome(startNode('globex.example', { witness: [flag] }))).toBe(code);
  });
});
