import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { ENTRY_VERSION, sealEntry } from '../../src/core/log/entry.js';
import { verifyExport } from '../../src/log/verify.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { hire } from '../delegation/cast.js';
import { pair, startNode, tempFolder } from '../support/nodes.js';

/** Entries 0 and 1 start the node; 2 and 3 register; 4 is signed by an agent; 5 revokes. */
async function history(more = async (_node) => {}) {
  const acme = await startNode();
  const key = await acme.register('deploy-bot', { capabilities: ['deploy:staging', 'deploy:production'] });
  await acme.register('other-bot');
  await acme.anyone.setCapabilities('deploy-bot', { capabilities: ['deploy:staging'] }, { key });
  await acme.admin.revoke('other-bot', { reason: 'retired' });
  await more(acme);
  const entries = await acme.entries();

  /** What someone who holds the node's signing key can do: edit an entry, and sign the chain again. */
  const rewrite = (seq, edit) => {
    const copy = structuredClone(entries);
    edit(copy[seq]);
    for (let at = seq; at < copy.length; at++) {
      const { hash: _hash, signature: _signature, ...content } = copy[at];
      const place = { seq: at, previousHash: copy[at - 1].hash, now: Date.parse(content.timestamp) };
      copy[at] = sealEntry(content, place, acme.folder.keys.find(content.key_id));
    }
    return copy;
  };
  return { acme, entries, rewrite, checkpoint: await acme.anyone.audit.checkpoint() };
}

const lines = (entries) => entries.map((entry) => JSON.stringify(entry));
const fault = (entries, options) =>
  verifyExport(lines(entries), options).then(
    () => 'valid',
    ({ code, extra, message }) => ({ code, seq: extra.seq, message }),
  );
const at = (seq, cause) => ({ code: 'invalid_log', seq, message: expect.stringMatching(cause) });

describe('an export', () => {
  it('verifies, with its fingerprint and checkpoint', async () => {
    const { acme, entries, checkpoint } = await history();
    const { fingerprint } = acme.anchor;
    expect(await verifyExport(lines(entries), { fingerprint, checkpoints: [checkpoint] })).toEqual({
      org: 'acme.example',
      fingerprint,
      entries: 6,
      root: checkpoint.split('\n')[2],
      checkpoints: [{ size: 6, cosigned_by: [] }],
    });
  });

  it('fails at an edited, removed, reordered or repeated entry', async () => {
    const { entries } = await history();
    expect(await fault(entries.with(3, { ...entries[3], reason: 'edited' }))).toEqual(at(3, /edited/));
    expect(await fault(entries.with(3, { ...entries[3], note: 'added' }))).toEqual(
      at(3, /not a known field/),
    );
    expect(await fault(entries.with(3, { ...entries[3], signature: entries[2].signature }))).toEqual(
      at(3, /signature/),
    );
    expect(await fault(entries.toSpliced(2, 1))).toEqual(at(2, /removed or moved/));
    expect(await fault(entries.with(3, entries[4]).with(4, entries[3]))).toEqual(at(3, /removed or moved/));
    expect(await fault([...entries, entries[5]])).toEqual(at(6, /removed or moved/));
    expect(await fault(entries.slice(1))).toEqual(at(0, /removed or moved/));
    expect(await fault([])).toEqual(at(0, /empty/));
    expect(await fault(entries.with(5, { ...entries[5], version: ENTRY_VERSION + 1 }))).toEqual(
      at(5, /upgrade/),
    );
  });

  it('fails with a cut tail, given an earlier checkpoint', async () => {
    const { entries, checkpoint } = await history();
    expect(await fault(entries.slice(0, 5))).toBe('valid');
    expect(await fault(entries.slice(0, 5), { checkpoints: [checkpoint] })).toEqual(at(5, /tail was cut/));
  });

  it("fails if it is another node's, given the fingerprint", async () => {
    const [{ acme }, impostor] = await Promise.all([history(), history()]);
    expect(await fault(impostor.entries, { fingerprint: acme.anchor.fingerprint })).toEqual(
      at(0, /fingerprint/),
    );
  });
});

describe("a log that was rewritten with the node's own key", () => {
  it("cannot put words in an agent's mouth", async () => {
    const { rewrite } = await history();
    const grant = (entry) => entry.records[0].value.capabilities.push('admin:*');
    expect(await fault(rewrite(4, grant))).toEqual(at(4, /"records" is not what its request/));
    expect(await fault(rewrite(4, (entry) => entry.request.body.capabilities.pop()))).toEqual(
      at(4, /does not verify/),
    );
    expect(await fault(rewrite(4, (entry) => (entry.request = null)))).toEqual(
      at(4, /nothing in the log leads/),
    );
    const swapKey = (entry) => (entry.request.body.public_key = PrivateKey.generate().publicKey);
    expect(await fault(rewrite(2, swapKey))).toEqual(at(2, /does not verify/));
  });

  it("cannot delegate, or end a delegation, in an agent's name", async () => {
    const { rewrite } = await history(async (acme) => {
      const [a, b] = [await hire(acme, 'a'), await hire(acme, 'b')];
      await acme.anyone.delegations.accept((await a.issue(b)).token_id, b.signer);
    });
    expect(await fault(rewrite(8, () => {}))).toBe('valid');
    expect(await fault(rewrite(8, (entry) => entry.request.body.scope.actions.push('more')))).toEqual(
      at(8, /does not verify/),
    );
    expect(await fault(rewrite(9, (entry) => (entry.records[0].value.status = 'completed')))).toEqual(
      at(9, /not what its request asks/),
    );
    expect(await fault(rewrite(9, (entry) => (entry.request = null)))).toEqual(at(9, /lacks the request/));
  });

  it('cannot slip an agent into another kind of entry, or name an admin that never was', async () => {
    const { rewrite, entries } = await history();
    expect(await fault(rewrite(1, (entry) => entry.records.push(entries[2].records[0])))).toEqual(
      at(1, /outside its action/),
    );
    expect(await fault(rewrite(5, (entry) => (entry.authenticated_as = 'admin:ghost')))).toEqual(
      at(5, /admin token/),
    );
  });

  it("can change an admin's entry, which only a checkpoint shows", async () => {
    const { rewrite, checkpoint } = await history();
    const rewritten = rewrite(5, (entry) => {
      entry.reason = 'another story';
      entry.request.body.reason = 'another story';
    });
    expect(await fault(rewritten)).toBe('valid');
    expect(await fault(rewritten, { checkpoints: [checkpoint] })).toEqual(
      at(5, /differs from the checkpoint/),
    );
  });
});

describe('a forged entry about rights here', () => {
  const VISITOR = 'bot@globex.example';

  /** `forge` rewrites the last entry with an action, and expects that entry to be refused for `cause`. */
  async function accessHistory() {
    const { entries, rewrite } = await history(async (acme) => {
      const { admin, clock } = acme;
      await pair(acme, await startNode('globex.example', { clock }));
      const until = clock.now() + 500;
      await admin.grants.add({ to: 'deploy-bot', capabilities: ['files:read'], until });
      await admin.suspend('brief@globex.example', { until });
      clock.advance(1000);
      await expect
        .poll(async () =>
          (await acme.entries()).filter(({ registry_action }) => /expire/.test(registry_action)),
        )
        .toHaveLength(2);
      const limits = { holding: 'role:ci', when: "method == 'GET'", until: clock.now() + 60_000 };
      const { grant_id } = await admin.grants.add({ to: VISITOR, capabilities: ['files:read'], ...limits });
      await admin.grants.remove(grant_id);
      await admin.suspend(VISITOR);
      await admin.unsuspend(VISITOR);
    });
    expect(await fault(rewrite(6, () => {}))).toBe('valid');
    return async (action: string, edit: (entry, record) => unknown, cause: RegExp) => {
      const { seq } = entries.findLast(({ registry_action }) => registry_action === action);
      const forged = rewrite(seq, (entry) => edit(entry, entry.records[0].value));
      expect(await fault(forged), `${action}: ${edit}`).toEqual(at(seq, cause));
    };
  }

  const OTHER_RECORDS = /"records" is not what its request/;
  const NO_CAUSE = /nothing in the log leads/;
  const byNode = (entry) => (entry.authenticated_as = 'node');
  const set = (fields) => (_entry, record) => Object.assign(record, fields);

  it('cannot give more than the admin asked for', async () => {
    const forge = await accessHistory();
    const wider = [{ to: '*@globex.example' }, { capabilities: ['*'] }, { peer: null }];
    for (const fields of [...wider, { holding: null }, { when: null }, { until: null }])
      await forge('grant.add', set(fields), OTHER_RECORDS);
    const askFor = (to: string) => (entry, record) => (entry.request.body.to = record.to = to);
    await forge('grant.add', askFor('bot@initech.example'), /not a peer/);
    await forge('grant.add', askFor('*'), /own agents/);
    await forge('grant.add', askFor('other-bot'), /revoked/);
    await forge(
      'grant.add',
      (entry) => entry.records.push({ ...entry.records[0], id: 'grt_2' }),
      OTHER_RECORDS,
    );
  });

  it('cannot come from anyone but an admin, or from the node before its time', async () => {
    const forge = await accessHistory();
    for (const action of ['grant.add', 'grant.remove', 'here.suspend', 'here.unsuspend']) {
      await forge(action, byNode, NO_CAUSE);
      await forge(action, (entry) => (entry.authenticated_as = 'admin:ghost'), /admin token/);
      for (const actor of ['peer:globex.example', 'agent:deploy-bot', 'owner:platform'])
        await forge(action, (entry) => (entry.authenticated_as = actor), /not open to its requester/);
    }
  });

  it('cannot keep what it says that it ends, or hide as something else', async () => {
    const forge = await accessHistory();
    for (const action of ['grant.remove', 'grant.expire'])
      await forge(action, set({ ended: null }), OTHER_RECORDS);
    await forge('here.unsuspend', set({ ended_at: null }), /already suspended here/);
    await forge('here.expire', set({ ended_at: null }), NO_CAUSE);
    await forge('here.suspend', set({ agent_id: 'other@globex.example' }), OTHER_RECORDS);
    const renamed = (action: string) => (entry) => (entry.registry_action = action);
    await forge('grant.add', renamed('grant.remove'), /"registry_action" is not/);
    await forge('here.unsuspend', renamed('here.expire'), /"registry_action" is not/);
    await forge('grant.add', renamed('peer.update'), /outside its action/);
    await forge('here.unsuspend', renamed('grant.remove'), /outside its action/);
    for (const action of ['grant.add', 'here.suspend'])
      await forge(action, (entry) => (entry.version = 1), /later version/);
  });
});

it.each([
  [
    `UPDATE documents SET json = replace(json, 'revoked', 'active') WHERE kind = 'agent'`,
    /agent record "other-bot" differs from entry 5/,
  ],
  [`DELETE FROM documents WHERE id = 'deploy-bot'`, /"deploy-bot" of entry 4 is missing/],
  [
    `INSERT INTO documents VALUES ('token', 'backdoor', 1, NULL, '{}', '[]')`,
    /token record "backdoor" is not in the log/,
  ],
  [
    'UPDATE tree SET hash = zeroblob(32) WHERE level = 1 AND position = 1',
    /Entry 2 is bad: the stored Merkle tree/,
  ],
  ['UPDATE entries SET rest = substr(rest, 1, 40) WHERE seq = 3', /Entry 3 is damaged/],
  ['UPDATE entries SET rest = (SELECT rest FROM entries WHERE seq = 2) WHERE seq = 3', /Entry 3 is bad/],
  [`UPDATE entries SET json = replace(json, 'other-bot', 'third-bot') WHERE seq = 3`, /Entry 3 is bad/],
  ['DELETE FROM entries WHERE seq = 5', /"other-bot" differs from entry 3/],
])('a store fails after %s', async (sql, cause) => {
  const { acme } = await history();
  await acme.stop();
  expect((await acme.verify()).entries).toBe(6);
  new Database(join(acme.options.data, 'registry.sqlite')).exec(sql).close();
  await expect(acme.verify()).rejects.toThrow(cause);
});

describe('rebuilding', () => {
  it('gives a node that answers as before, and goes on with the same log', async () => {
    const { acme, entries, checkpoint } = await history();
    const data = tempFolder();
    await new DataFolder(data).rebuild(lines(entries), { checkpoints: [checkpoint] });
    for (const name of ['keys', 'admin-token'])
      cpSync(join(acme.options.data, name), join(data, name), { recursive: true });

    const rebuilt = await startNode('acme.example', { data });
    expect(await rebuilt.anyone.list()).toEqual(await acme.anyone.list());
    expect((await rebuilt.anyone.list({ status: 'revoked' })).agents).toHaveLength(1);
    expect(await rebuilt.anyone.audit.checkpoint()).toBe(checkpoint);
    await rebuilt.register('third-bot');
    expect((await rebuilt.verify()).entries).toBe(7);
  });

  it('leaves nothing behind from a bad log, and never replaces a store', async () => {
    const { acme, entries } = await history();
    const data = tempFolder();
    await expect(new DataFolder(data).rebuild(lines(entries.toSpliced(4, 1)))).rejects.toThrow(/Entry 4/);
    expect(readdirSync(data)).toEqual([]);
    await expect(acme.folder.rebuild(lines(entries))).rejects.toThrow(/already holds a registry/);
    expect(existsSync(join(acme.options.data, 'registry.sqlite'))).toBe(true);
  });
});
