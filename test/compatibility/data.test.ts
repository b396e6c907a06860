/** What a release stored opens whole here, and that release can still audit what this version logs. */
import { describe, expect, test } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import type { Served } from '../cli/harness.js';
import { NAMED_RELEASES, needsRelease, release1, thisVersion } from '../support/releases.js';
import { writeHistory } from './history.js';

describe.each(NAMED_RELEASES)('%s', (_name, release) => {
  const current = thisVersion.workspace();
  const old = release.workspace(current);

  needsRelease(release);

  /** A partner for each test, because a restored node may look to its partner like a rewritten one. */
  const startPartner = (data: string) => old.serve(`--org globex.example --data ${data}`);

  async function clientOf({ url, token }: Pick<Served, 'url' | 'token'>) {
    return new (await release.client()).RegistryClient({ url, token });
  }

  async function contentsOf(node: Served) {
    const admin = await clientOf(node);
    const peers = await collect(admin.peers.list());
    return {
      agents: (await admin.list()).agents,
      found: (await admin.list({ q: 'déploiements', tag: 'ci', capability: 'deploy:canary' })).agents,
      owners: await collect(admin.owners.list()),
      approvals: await collect(admin.approvals.list()),
      tokens: await collect(admin.tokens.list()),
      delegations: await collect(admin.delegations.list()),
      // The rest describes the connection, which a restart changes.
      peers: peers.map(({ org, url, fingerprint, we_trust }) => ({ org, url, fingerprint, we_trust })),
      ...(release !== release1 && {
        grants: await collect(admin.grants.list()),
        issuers: (await collect(admin.issuers.list())).map(({ id, url, audience, rules }) => ({
          id,
          url,
          audience,
          rules,
        })),
        searched: (await admin.search('auditing books', { org: node.org })).agents.map(
          ({ agent_id }) => agent_id,
        ),
      }),
    };
  }

  /** Runs a node of the release on `data`, and notes what it holds. */
  async function fill(data: string) {
    const partner = await startPartner(`${data}-partner`);
    const node = await old.serve(`--org acme.example --data ${data}`);
    const history = await writeHistory(release, node, partner);
    const contents = await contentsOf(node);
    expect(Object.entries(contents).filter(([, list]) => list.length === 0)).toEqual([]);
    const admin = await clientOf(node);
    old.write(`${data}.checkpoint`, await admin.audit.checkpoint());
    const entries = await collect(admin.audit.entries());
    const trusted = `--fingerprint ${node.fingerprint} --checkpoint ${data}.checkpoint`;
    return { ...history, node, partner, contents, entries, trusted };
  }

  async function expectWhole(node: Served, before: Awaited<ReturnType<typeof fill>>) {
    expect(node).toMatchObject({ fingerprint: before.node.fingerprint, token: before.node.token });
    expect(await contentsOf(node)).toMatchObject(before.contents);
    const entries = await collect((await clientOf(node)).audit.entries());
    expect(entries.slice(0, before.entries.length)).toEqual(before.entries);
    const readWith = async (token: string) => (await clientOf({ url: node.url, token })).get('planner');
    expect(await readWith(before.readerToken)).toMatchObject({ agent_id: 'planner' });
    await expect(readWith(before.revokedToken)).rejects.toMatchObject({ code: 'invalid_token' });
  }

  test('its data folder opens whole, and its partner goes on trusting the node', async () => {
    const before = await fill('upgraded');
    const { partner, ownerKey, open, trusted } = before;
    await before.node.stop();

    const node = await current.serve(`--data upgraded --port ${new URL(before.node.url).port} --reads token`);
    await expectWhole(node, before);
    const [admin, partnerAdmin] = [await clientOf(node), await clientOf(partner)];
    await expect.poll(() => admin.delegations.verify({ token: open.token })).toMatchObject({ valid: true });
    await expect.poll(() => partnerAdmin.get('planner@acme.example')).toMatchObject({ can_act: true });
    if (release !== release1)
      expect(await admin.get('stranger@globex.example')).toMatchObject({
        can_act: false,
        status_at_home: 'active',
      });
    const owner = await clientOf({ url: node.url, token: undefined });
    await owner.revoke('planner', {}, { ownerKey });
    await expect.poll(() => partnerAdmin.get('planner@acme.example')).toMatchObject({ status: 'revoked' });
    // The log now has entries of both versions.
    expect(await current.json(`audit verify --data upgraded ${trusted}`)).toMatchObject({
      valid: true,
      checked: 'store',
    });
    await Promise.all([node.stop(), partner.stop()]);
  });

  test('its backup is restored whole', async () => {
    const before = await fill('saved');
    await old.text('backup copy --data saved');
    await Promise.all([before.node.stop(), before.partner.stop()]);

    await current.text('restore copy --data restored');
    const report = await current.json(`audit verify --data restored ${before.trusted}`);
    expect(report).toMatchObject({ valid: true, checked: 'store' });
    const node = await current.serve('--data restored --reads token');
    await expectWhole(node, before);
    await node.stop();
  });

  test('it verifies the log that this version writes from its requests', async () => {
    const partner = await startPartner('audited-partner');
    const node = await current.serve('--org acme.example --data audited');
    await writeHistory(release, node, partner);
    old.write('audited.checkpoint', await node.admin.audit.checkpoint());
    old.write('audited.jsonl', await current.text('audit export --data audited'));
    const trusted = `--fingerprint ${node.fingerprint} --checkpoint audited.checkpoint`;
    expect(await old.json(`audit verify audited.jsonl ${trusted}`)).toMatchObject({
      valid: true,
      checkpoints: [expect.anything()],
    });
    await Promise.all([node.stop(), partner.stop()]);
  });
});
