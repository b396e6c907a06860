import { describe, expect, it } from 'vitest';
import { verifyEvidence } from '../../src/core/federation/evidence.js';
import { statusAt } from './scenes.js';
import { globexAt, showCopy, startTriangle } from './split-views.js';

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
});
