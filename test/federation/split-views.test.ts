import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { verifyEvidence } from '../../src/core/federation/evidence.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { cosign, parseNote, signCheckpoint } from '../../src/core/log/checkpoint.js';
import { outcome } from '../support/nodes.js';
import { claimsOf, DOWN, startRelay } from '../support/relay.js';
import {
  BOT,
  backUp,
  identityOf,
  inTime,
  resigned,
  rootKeyOf,
  signingKeyOf,
  stateAt,
  statusAt,
} from './scenes.js';
import { actionsAt, globexAt, isRecent, showCopy, startTriangle } from './split-views.js';

/** Initech is Acme's witness of Globex. Acme reaches each through a relay. */
async function witnessed(policy = {}) {
  const scene = await startTriangle();
  const { acme, initech, globex } = scene;
  const [toGlobex, toInitech] = [await startRelay(() => globex.url), await startRelay(() => initech.url)];
  await initech.admin.peers.update(globex.org, { publish: true });
  await acme.admin.peers.update(initech.org, { url: toInitech.url });
  await acme.admin.peers.update(globex.org, { url: toGlobex.url, witnesses: [initech.org], ...policy });
  await globexAt(acme, isRecent).toBe(true);
  const key = await signingKeyOf(initech);
  /** Makes Initech give this view from now on. */
  const claim = (view) => {
    toInitech.on.views = resigned(key, (body) => (body.views = [{ org: globex.org, ...view, age_ms: 0 }]));
  };
  return { ...scene, toGlobex, toInitech, claim };
}

const problemOf = ({ views }) => views[0].problem;

function viewBy(key: PrivateKey, head, now: number) {
  const checkpoint = signCheckpoint(head, key);
  return { checkpoint, dated: cosign(parseNote(checkpoint), head.org, key, now) };
}

describe('a partner as a witness', () => {
  it.each([
    ['of one size', 1],
    ['of two sizes', 3],
  ])('catches two histories %s, with evidence that verifies offline', async (_sizes, entries) => {
    const { acme, initech, globex } = await startTriangle();
    const twin = await showCopy(globex, initech);
    await globex.admin.revoke('deploy-bot');
    for (let count = 0; count < entries; count++) await twin.register(`other-${count}`);
    expect([await statusAt(acme), await statusAt(initech)]).toEqual(['revoked', 'active']);
    await acme.admin.peers.update(globex.org, { publish: true, witnesses: [initech.org] });
    await initech.admin.peers.update(globex.org, { publish: true, witnesses: [acme.org] });

    for (const node of [acme, initech]) {
      await globexAt(node, ({ state }) => state).toBe('quarantined');
      const { evidence } = (await node.admin.peers.get(globex.org)).quarantine;
      expect(verifyEvidence(evidence, globex.node.fingerprint)).toMatchObject({
        kind: 'fork',
        by_compromised_key: false,
      });
      expect(await statusAt(node)).toBe('peer_not_trusted');
      await node.verify();
    }
  });

  it('is asked about nobody, and tells only of the peers that it publishes', async () => {
    const { acme, initech, globex, toInitech } = await witnessed();
    const asked = toInitech.seen.filter(({ op }) => op === 'views');
    expect(claimsOf(asked[0].body).body).toEqual({});
    let answer: object;
    toInitech.on.views = resigned(await signingKeyOf(initech), (body) => (answer = body));
    await initech.admin.peers.update(globex.org, { publish: false });
    await inTime(acme.clock, () => answer, 500).toEqual({ views: [] });

    await globex.restart({ reads: 'scoped' });
    expect((await globex.http('GET', '/v1/audit/checkpoint?cosigned=true')).status).toBe(401);
  });

  it('cannot get an honest peer quarantined with a forged, retired or stolen key', async () => {
    const { acme, globex, clock, claim } = await witnessed();
    const retired = await signingKeyOf(globex);
    const rollKey = async (changes) =>
      globex.admin.updateIdentity(rollOver(await identityOf(globex), rootKeyOf(globex), changes));
    const other = { org: globex.org, size: 2, root: new Uint8Array(32) };
    claim(viewBy(PrivateKey.generate(), other, clock.now()));
    await globexAt(acme, problemOf).toContain('not signed by a key');

    await rollKey({ signingKey: globex.folder.keys.createSigningKey().publicKey });
    await inTime(clock, async () => (await acme.entries()).map((entry) => entry.registry_action)).toContain(
      'peer.keys',
    );
    claim(viewBy(retired, other, clock.now()));
    await globexAt(acme, problemOf).toContain('contradicts');
    await rollKey({
      compromised: [(await identityOf(globex)).keys.find(({ key }) => key === retired.publicKey).kid],
    });
    await globexAt(acme, problemOf).toContain('not signed by a key');
    expect(await stateAt(acme, globex.org)).toBe('trusted');
  });

  it('cannot undo a readmission with a view from before it, but catches a later fork', async () => {
    const { acme, globex, clock, claim } = await witnessed();
    await globex.stop();
    const restore = await backUp(globex);
    await globex.start();
    await globex.register('lost');
    await inTime(clock, () => statusAt(acme, 'lost@globex.example')).toBe('active');
    const [key, lost] = [await signingKeyOf(globex), parseNote(await globex.admin.audit.checkpoint())];
    claim(viewBy(key, lost, clock.now()));
    await globex.stop();
    await restore();
    await globex.start();
    await globexAt(acme, ({ state }) => state).toBe('quarantined');
    await acme.admin.peers.readmit(globex.org, 'restored');
    await globexAt(acme, problemOf).toContain('may be from before');
    expect(await stateAt(acme, globex.org)).toBe('trusted');

    claim(viewBy(key, lost, clock.now() + 10_000));
    await globexAt(acme, ({ state }) => state).toBe('quarantined');
  });

  it('may be ahead of a slow link, and the peer is then held to the larger log', async () => {
    const { acme, globex, clock, toGlobex } = await witnessed();
    toGlobex.on.feed = DOWN;
    toGlobex.cut();
    await globex.register('newer');
    const { size } = parseNote(await globex.admin.audit.checkpoint());
    const known = () => claimsOf(toGlobex.seen.findLast(({ op }) => op === 'feed').body).body.known.size;
    await inTime(clock, known, 500).toBe(size);
    expect(await stateAt(acme, globex.org)).toBe('trusted');
  });

  it('must be another peer, and must exist to be required', async () => {
    const { acme, globex } = await startTriangle();
    for (const policy of [
      { witnesses: [globex.org] },
      { witnesses: ['nobody.example'] },
      { witnesses: ['w+00000000+AAAA'] },
      { require_witnesses: true },
    ])
      expect(await outcome(acme.admin.peers.update(globex.org, policy))).toBe('invalid_request');
  });
});

describe('a missing view', () => {
  it.each(['gives no proof', 'holds its witness back'])(
    'of a peer that %s raises one alert, which clears',
    async (how) => {
      const { acme, globex, clock, toGlobex, toInitech, claim } = await witnessed();
      if (how === 'gives no proof') {
        toGlobex.on.feed = toGlobex.on.consistency = DOWN;
        toGlobex.cut();
      } else claim({ checkpoint: await globex.admin.audit.checkpoint() });
      await globex.register('newer');
      await inTime(clock, () => actionsAt(acme), 1000).toEqual(['peer.unwitnessed']);
      await inTime(clock, () => statusAt(acme)).toBe('active');
      for await (const alert of await acme.admin.events({ alerts: true, after: -1 })) {
        expect(alert).toMatchObject({ type: 'peer.unwitnessed', subject: globex.org });
        break;
      }
      toInitech.on = {};
      toGlobex.on = {};
      await globexAt(acme, ({ unwitnessed_at }) => unwitnessed_at, 1000).toBe(null);
      expect(await actionsAt(acme)).toEqual(['peer.unwitnessed', 'peer.witnessed']);
      await acme.verify();
    },
  );

  it('fails closed, if the operator chose that, when the last view runs out', async () => {
    const { acme, globex, clock, toInitech } = await witnessed({ require_witnesses: true });
    await inTime(clock, () => statusAt(acme)).toBe('active');
    toInitech.on.views = DOWN;
    await globexAt(acme, problemOf).toContain('502');
    const ends = Date.parse((await acme.admin.peers.get(globex.org)).views[0].agreed_at) + 60_000;
    const stream = async () => {
      const body = { follower: 'guard-of-this-test', cursors: { [globex.org]: null }, wait_ms: 0 };
      return (await acme.http('POST', '/v1/gateway/feed', { token: acme.token, body })).body.streams[
        globex.org
      ];
    };
    clock.advance(ends - clock.now() - 10_000);
    await inTime(clock, stream, 10).toBeDefined();
    expect(await statusAt(acme)).toBe('active');
    expect(ends - clock.now()).toBeGreaterThanOrEqual((await stream()).lease_ms);

    clock.advance(ends - clock.now());
    expect(await stream()).toBeUndefined();
    expect(await outcome(acme.anyone.get(BOT))).toBe('peer_unavailable');
    expect(await outcome(acme.anyone.list({ org: globex.org }))).toBe('peer_unavailable');
    await acme.restart();
    expect(await statusAt(acme)).toBe('peer_unavailable');
    toInitech.on.views = undefined;
    await inTime(clock, () => statusAt(acme), 500).toBe('active');
  });
});
