import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { signReceipt } from '../../src/core/federation/receipt.js';
import { verifyReceipt } from '../../src/index.js';
import { hire, startThree } from '../delegation/cast.js';
import { following, startNode, startPair, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, startRelayedPair } from '../support/relay.js';
import { identityOf, inTime, startConfirming, statusAt } from './scenes.js';

const pinOf = (node: TestNode) => ({ [node.org]: node.anchor.fingerprint });
const statesIn = (receipt, pins?) =>
  verifyReceipt(receipt, pins).partners.map(({ org, state }) => `${org} ${state}`);

async function revoked(node: TestNode, id = 'bot') {
  await node.register(id);
  return (await node.admin.revoke(id, { reason: 'Its key leaked.' }, { confirm: true })).receipt;
}

/** What the node itself could forge, since it has its own key. */
async function resigned(node: TestNode, { signature: _signature, ...content }) {
  return signReceipt(content, node.folder.keys.find((await identityOf(node)).keys.at(-1).kid));
}

describe('a receipt', () => {
  it('shows the change, and each partner that signed, and when', async () => {
    const { acme, globex, initech } = await startThree();
    const finding = verifyReceipt(await revoked(acme), {
      fingerprint: acme.anchor.fingerprint,
      partners: pinOf(globex),
    });
    expect(finding.entry).toEqual((await acme.entries('bot')).at(-1));
    const signed = { state: 'signed', applied_at: '2026-05-26T12:00:00.000Z' };
    expect(finding.partners).toEqual([
      { org: globex.org, fingerprint: globex.anchor.fingerprint, pinned: true, ...signed },
      { org: initech.org, fingerprint: initech.anchor.fingerprint, pinned: false, ...signed },
    ]);
  });

  it('keeps a lease that ran out apart, and then satisfies no pin', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ lease: '2s' });
    await globex.register('deploy-bot');
    expect(await statusAt(acme)).toBe('active');
    relay.on.feed = DOWN;
    let receipt: unknown;
    const { ended } = await startConfirming(globex, 'deploy-bot');
    void ended.then((reply) => (receipt = reply.receipt));
    await inTime(clock, () => receipt).toBeDefined();
    expect(statesIn(receipt)).toEqual(['acme.example lease_expired']);
    expect(() => verifyReceipt(receipt, { partners: pinOf(acme) })).toThrow(/no signature of acme.example/);
  });

  it('is given again for a change that stood already, and for each other confirmed change', async () => {
    const { acme, globex } = await startPair();
    const first = await revoked(acme);
    const [issuer, subject] = [await hire(acme, 'issuer'), await hire(acme, 'subject')];
    const { token_id } = await issuer.issue(subject);
    const { grant_id } = await acme.admin.grants.add({ to: 'subject', capabilities: ['read'] });
    await globex.register('visitor');
    const confirm = { confirm: true };
    const replies = [
      await acme.admin.revoke('bot', {}, confirm),
      await acme.admin.delegations.revoke(token_id, undefined, confirm),
      await acme.admin.suspend('subject', {}, confirm),
      await acme.admin.suspend('subject', {}, confirm),
      await acme.admin.grants.remove(grant_id, confirm),
      await acme.admin.suspend('visitor@globex.example', {}, confirm),
    ];
    expect(replies[0].receipt.entry).toEqual(first.entry);
    expect(replies.map(({ receipt }) => `${receipt.entry.registry_action}: ${statesIn(receipt)}`)).toEqual([
      ...['revoke', 'delegation.revoke', 'suspend', 'suspend'].map(
        (action) => `${action}: globex.example signed`,
      ),
      'grant.remove: ',
      'here.suspend: ',
    ]);
    const bare = await acme.http('POST', '/v1/registry/bot/revoke?confirm=true&receipt=false', {
      token: acme.token,
      body: {},
    });
    expect([bare.body.partners.length, bare.body.receipt]).toEqual([1, undefined]);
  });

  it('fails when any character of any value is changed, or anything is added or taken out', async () => {
    const { acme } = await startPair();
    const receipt = await revoked(acme);
    const paths = (value, path = []) =>
      value && typeof value === 'object'
        ? [path, ...Object.keys(value).flatMap((key) => paths(value[key], [...path, key]))]
        : [path];
    fc.assert(
      fc.property(fc.constantFrom(...paths(receipt).slice(1)), fc.nat(), fc.boolean(), (path, at, isCut) => {
        const copy = structuredClone(receipt);
        const [parent, key] = [path.slice(0, -1).reduce((value, step) => value[step], copy), path.at(-1)];
        const value = parent[key];
        if (isCut) Array.isArray(parent) ? parent.splice(Number(key), 1) : delete parent[key];
        else if (typeof value === 'string' && value !== '') {
          const index = at % value.length;
          parent[key] = value.slice(0, index) + (value[index] === 'A' ? 'Q' : 'A') + value.slice(index + 1);
        } else if (Array.isArray(value)) value.push('A');
        else parent[key] = typeof value === 'number' ? value + 1 : { ...value, added: 1 };
        expect(() => verifyReceipt(copy)).toThrow(/^The receipt does not hold/);
      }),
      SEEDED,
    );
  });

  it('cannot be forged by its own node', async () => {
    const { acme, globex, initech } = await startThree();
    const [earlier, receipt] = [await revoked(acme, 'earlier'), await revoked(acme)];
    const [ofGlobex, ofInitech] = receipt.partners;
    const forge = async (changes) => {
      const forged = await resigned(acme, { ...receipt, ...changes });
      return () => verifyReceipt(forged, { partners: pinOf(globex) });
    };
    expect(await forge({})).not.toThrow();
    expect(await forge({ partners: earlier.partners })).toThrow(/globex.example is from before the change/);
    expect(await forge({ partners: [{ ...ofGlobex, signed: ofInitech.signed }] })).toThrow(
      /not globex.example/,
    );
    expect(await forge({ partners: [ofGlobex, { ...ofGlobex, signed: null }] })).toThrow(/twice/);
    expect(await forge({ entry: { ...receipt.entry, reason: 'Retired.' } })).toThrow(
      /does not match its hash/,
    );
    expect(await forge({ entry: earlier.entry })).toThrow(/not proved to be in the log/);
    const toInitech = (await revoked(initech)).partners.find(({ org }) => org === globex.org);
    expect(await forge({ partners: [toInitech] })).toThrow(/no acknowledgement to acme.example/);

    // A node of its own making, under the partner's name. Only the pin shows it.
    const puppet = await startNode(globex.org, { clock: acme.clock });
    const pins = { partners: pinOf(globex) };
    await Promise.all([globex.stop(), initech.stop()]);
    await acme.admin.peers.remove(globex.org);
    await acme.admin.peers.add(puppet.anchor);
    await puppet.admin.peers.add(acme.anchor);
    await following(puppet, acme);
    const staged = await revoked(acme, 'staged');
    expect(statesIn(staged)).toContain('globex.example signed');
    expect(() => verifyReceipt(staged, pins)).toThrow(/has the fingerprint/);
  });

  it('does not hold for a change in another history than the partner acknowledged', async () => {
    const { acme, globex } = await startPair();
    const twin = await startNode(acme.org, { clock: acme.clock });
    const shown = await revoked(twin);
    await acme.register('padding');
    const { partners, proofs } = await revoked(acme);
    const forged = await resigned(twin, { ...shown, partners, proofs: { ...proofs, ...shown.proofs } });
    expect(() => verifyReceipt(forged, { partners: pinOf(globex) })).toThrow(
      /not in the log that globex.example acknowledged/,
    );
    expect(() => verifyReceipt(shown, { fingerprint: acme.anchor.fingerprint })).toThrow(
      /has the fingerprint/,
    );
  });
});
