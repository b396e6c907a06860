/** A task that names what it asks of its subject, and need lend nothing. */
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { canCallInstead } from '../../src/core/delegation/skill.js';
import { checkEntry } from '../../src/core/log/replay.js';
import { Agent, PrivateKey } from '../../src/index.js';
import { cardAt, skill } from '../guard/a2a/server.js';
import { outcome, startPair } from '../support/nodes.js';
import { type Hired, hire, verdict } from './cast.js';

const SKILL = 'audit:invoices';
const withCard = (...ids: string[]) => ({
  metadata: { agent_card: cardAt('http://127.0.0.1:1', { skills: ids.map(skill) }) },
});

async function scene(where = 'a partner') {
  const world = await startPair();
  const host = where === 'a partner' ? world.globex : world.acme;
  const [planner, auditor] = await Promise.all([
    hire(world.acme, 'planner', ['ledger:read']),
    hire(host, 'auditor', [SKILL], withCard(SKILL)),
  ]);
  const ask = (fields = {}, subject: Hired = auditor) =>
    world.acme.anyone.delegations.issue(
      { subject_id: subject.id, skill: SKILL, task: {}, ...fields },
      planner.signer,
    );
  const grant = (capabilities = [SKILL], fields = {}) =>
    host.admin.grants.add({ to: planner.id, capabilities, ...fields });
  return { ...world, host, planner, auditor, ask, grant };
}

describe.each(['a partner', 'home'])('with the subject at %s', (where) => {
  it('takes the right to the skill, and a refusal logs nothing', async () => {
    const { acme, host, auditor, ask, grant } = await scene(where);
    const before = [(await acme.entries()).length, (await host.entries()).length];
    await expect(ask()).rejects.toMatchObject({ code: 'forbidden', message: expect.stringMatching(/grant/) });
    expect([(await acme.entries()).length, (await host.entries()).length]).toEqual(before);

    const { grant_id } = await grant(['audit:*']);
    expect(await outcome(ask({ skill: 'audit:taxes' }))).toBe('forbidden');
    const task = await ask();
    expect(task).toMatchObject({ skill: SKILL, scope: { actions: [], resources: [] }, status: 'pending' });
    expect(await verdict(host, task)).toBe('valid');
    expect(await verdict(host, task, { action: SKILL })).toBe('action_not_allowed');

    await host.admin.grants.remove(grant_id);
    expect(await outcome(host.anyone.delegations.accept(task.token_id, auditor.signer))).toBe('forbidden');
    await Promise.all([acme.verify(), host.verify()]);
  });

  it('lends what the subject does not hold, which it can use and pass on', async () => {
    const { acme, clock, host, auditor, ask, grant } = await scene(where);
    await grant();
    expect(await outcome(ask({ scope: { actions: [SKILL] } }))).toBe('forbidden');
    const [lending, bare] = [await ask({ scope: { actions: ['ledger:read'] } }), await ask()];
    const agent = await Agent.open({ id: auditor.id, key: auditor.key, url: host.url, clock });
    const exchange = (delegation) =>
      agent.accessToken('https://ledger.example', { org: acme.org, delegation });
    expect(await outcome(exchange(lending))).toBe('ok');
    await expect(exchange(bare)).rejects.toThrow(/scope_empty/);

    const helper = await hire(host, 'helper', ['ledger:*']);
    const passed = await auditor.issue(helper, {
      actions: ['ledger:read'],
      parent_token_id: lending.token_id,
    });
    expect(await verdict(acme, passed, { action: 'ledger:read' })).toBe('valid');
    await host.admin.setCapabilities('auditor', { capabilities: ['other'] });
    await expect.poll(() => verdict(acme, passed)).toBe('skill_not_held');
  });

  it('may be completed by its issuer, unlike any other task', async () => {
    const { acme, host, planner, ask, grant } = await scene(where);
    await grant();
    const plain = await planner.issue(await hire(host, 'reader', ['ledger:read']), {
      actions: ['ledger:read'],
      task: {},
    });
    const { token_id } = await ask();
    const { delegations } = acme.anyone;
    expect(await outcome(delegations.complete(plain.token_id, planner.signer))).toBe('forbidden');
    expect(await outcome(delegations.accept(token_id, planner.signer))).toBe('forbidden');
    await delegations.complete(token_id, planner.signer);
    expect((await host.anyone.delegations.get(token_id)).status).toBe('completed');
    await Promise.all([acme.verify(), host.verify()]);
  });

  it('moves to an agent that has the skill and that the issuer can call', async () => {
    const { acme, host, ask, grant } = await scene(where);
    const { grant_id } = await grant();
    await hire(host, 'a-holds-what-is-lent', ['ledger:read'], withCard());
    await hire(host, 'b-has-no-card', [SKILL]);
    await hire(host, 'c-needs-more', [SKILL, 'pay'], withCard(SKILL, 'pay'));
    await hire(host, 'd-fits', [SKILL], withCard(SKILL));
    await hire(host, 'e-fits', [SKILL], withCard(SKILL));
    const task = await ask({ scope: { actions: ['ledger:read'] } });

    expect(await host.admin.revoke('auditor', { reason: 'test' })).toMatchObject({
      pending_tasks_reassigned: 1,
    });
    const moved = await acme.anyone.delegations.get(
      (await acme.anyone.delegations.get(task.token_id)).replaced_by,
    );
    expect(moved).toMatchObject({ skill: SKILL, subject_id: expect.stringMatching(/^d-fits/) });
    expect(await verdict(acme, moved, { action: 'ledger:read' })).toBe('valid');

    await host.admin.grants.remove(grant_id);
    expect(await host.admin.revoke('d-fits', { reason: 'test' })).toMatchObject({
      pending_tasks_unassigned: 1,
    });
    await Promise.all([acme.verify(), host.verify()]);
  });
});

it("does not count a partner's claim to the skill, though its claims are trusted", async () => {
  const { acme, ask } = await scene();
  await acme.admin.setCapabilities('planner', { capabilities: [SKILL] });
  expect(await outcome(ask())).toBe('forbidden');
});

it("needs no grant for what it lends to a grants-only host, and lends only within the issuer's `accept`", async () => {
  const { acme, globex, ask, grant } = await scene();
  await globex.admin.peers.update(acme.org, { trust_claims: false });
  await grant();
  const lend = () => ask({ scope: { actions: ['ledger:read'] } });
  const task = await lend();
  await acme.admin.peers.update(globex.org, { accept: ['audit:*'] });
  expect(await verdict(acme, task, { action: 'ledger:read' })).toBe('action_not_allowed');
  await expect(lend()).rejects.toThrow(/accepts from globex.example/);
});

it("lets an owner ask within its ceiling, and only its own organisation's agents", async () => {
  const { acme, auditor } = await scene();
  const ownerKey = PrivateKey.generate();
  await acme.admin.owners.add({ id: 'finance', public_key: ownerKey.publicKey, capabilities: ['audit:*'] });
  await hire(acme, 'clerk', [SKILL, 'pay']);
  const ask = (subject_id: string, skill: string) =>
    outcome(acme.anyone.delegations.issue({ subject_id, skill, task: {} }, { ownerId: 'finance', ownerKey }));
  expect([await ask('clerk', SKILL), await ask('clerk', 'pay'), await ask(auditor.id, SKILL)]).toEqual([
    'ok',
    'forbidden',
    'forbidden',
  ]);
});

it('refuses a skill with no task, and a request with neither skill nor scope', async () => {
  const { ask } = await scene('home');
  await expect(ask({ task: undefined })).rejects.toThrow(/needs a "task"/);
  await expect(ask({ skill: undefined })).rejects.toThrow(/scope/);
});

it('is logged under version 2, and only it', async () => {
  const { acme, globex, planner, ask, grant } = await scene();
  await grant();
  await planner.issue(await hire(globex, 'reader', ['ledger:read']), { actions: ['ledger:read'], task: {} });
  await ask();
  const issued = (await acme.entries()).filter(
    ({ registry_action }) => registry_action === 'delegation.issue',
  );
  expect(issued.map(({ version }) => version)).toEqual([1, 2]);
  await expect(
    checkEntry({ ...issued[1], version: 1 }, acme.org, { get: async () => undefined }),
  ).rejects.toThrow(/later version/);
});

it('a stand-in never needs a right that the issuer lacks and did not need before', () => {
  const skills = fc.subarray(['a', 'b', 'c', 'd']);
  fc.assert(
    fc.property(skills, skills, skills, (before, after, rights) => {
      expect(canCallInstead(withCard(...before).metadata, withCard(...after).metadata, rights)).toBe(
        after.every((skill) => before.includes(skill) || rights.includes(skill)),
      );
    }),
  );
});
