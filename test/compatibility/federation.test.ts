/** A node of this version and one of release 1 as partners, each operated with its own command line. */
import { describe, expect, test } from 'vitest';
import { verifyReceipt } from '../../src/index.js';
import type { Served } from '../cli/harness.js';
import { type Build, needsRelease1, release1, thisVersion } from '../support/release-1.js';

const scope = { actions: ['deploy:staging'] };

class Organisation {
  readonly shell;
  node: Served;

  constructor(
    readonly build: Build,
    readonly org: string,
  ) {
    this.shell = build.workspace();
  }

  async agent(id: string, capabilities = scope.actions) {
    const { Agent, PrivateKey, RegistryClient } = await this.build.client();
    const { url, token } = this.node;
    const key = PrivateKey.generate();
    await new RegistryClient({ url, token }).register({ agent_id: id, owner: 'ops', capabilities }, { key });
    return Agent.open({ id, key, url });
  }
}

const acme = new Organisation(thisVersion, 'acme.example');
const globex = new Organisation(release1, 'globex.example');
const directions = [
  { home: acme, partner: globex },
  { home: globex, partner: acme },
].map((pair) => ({
  ...pair,
  name: `${pair.home.build.name}, with ${pair.partner.build.name} as its partner`,
}));

needsRelease1(async () => {
  for (const side of [acme, globex]) side.node = await side.shell.serve(`--org ${side.org}`);
  for (const { home, partner } of directions) {
    await home.shell.text(`peer add ${partner.node.url} --fingerprint ${partner.node.fingerprint}`);
  }
});

describe.each(directions.map((pair) => [pair.name, pair] as const))('%s', (_name, { home, partner }) => {
  const paired = () =>
    expect.poll(async () => (await home.node.admin.peers.get(partner.org)).state).toBe('trusted');

  test('pairs, and passes every step of the diagnosis', async () => {
    await paired();
    expect(await home.node.admin.peers.diagnose({ org: partner.org })).toMatchObject({ ok: true });
  });

  test("has its agent resolved, and its revocation acknowledged, with the README's commands", async () => {
    await paired();
    const public_key = home.shell.key('first.pem').publicKey;
    await home.shell.text('register first-bot --key first.pem --owner platform --capability deploy:staging');
    const get = `get first-bot@${home.org}`;
    expect(await partner.shell.json(get)).toMatchObject({
      can_act: true,
      public_key,
      capabilities: scope.actions,
    });

    const output = await home.shell.text('revoke first-bot --reason retired --confirm');
    expect(output).toContain(`${partner.org}: acknowledged`);
    expect(await partner.shell.json(get)).toMatchObject({ status: 'revoked', can_act: false });
  });

  test('signs the receipt of a newer partner, and is shown as giving less', async () => {
    await paired();
    const [newer, older] = (await home.node.admin.peers.get(partner.org)).lacks
      ? [home, partner]
      : [partner, home];
    await newer.agent(`for-${home.org}`);
    const { receipt } = await newer.node.admin.revoke(`for-${home.org}`, {}, { confirm: true });
    await Promise.all(['one', 'two'].map((name) => older.agent(`${name}-${home.org}`)));
    const many = await newer.node.admin.getMany(
      ['one', 'two'].map((name) => `${name}-${home.org}@${older.org}`),
    );
    expect(many).toMatchObject({ agents: [{ can_act: true }, { can_act: true }], failures: [] });
    const pins = { partners: { [older.org]: older.node.fingerprint } };
    expect(verifyReceipt(receipt, pins).partners).toMatchObject([{ state: 'signed', pinned: true }]);
    expect(await newer.shell.text(`peer status ${older.org}`)).toMatch(/older, and cannot .*after a restore/);
  });

  test("finds the partner's agent, and delegates a task that it completes", async () => {
    await paired();
    const actions = [`build:${partner.org}`];
    const planner = await home.agent('planner', actions);
    const builder = await partner.agent('builder', actions);
    const { agents, failures } = await planner.find(actions[0]);
    expect({ agents, failures }).toMatchObject({ agents: [{ agent_id: builder.id }], failures: [] });

    const issued = await planner.delegate(agents[0], { scope: { actions }, task: { app: 'web' } });
    const { token, token_id } = issued;
    expect(await builder.tasks()).toMatchObject([{ token_id, task: { app: 'web' } }]);
    await builder.accept(issued);
    for (const { registry } of [planner, builder])
      expect(await registry.delegations.verify({ token })).toMatchObject({ valid: true });

    await builder.complete(issued);
    await expect
      .poll(async () => (await planner.registry.delegations.get(token_id)).status)
      .toBe('completed');
  });

  test('withdraws a delegation, and the partner refuses its token', async () => {
    await paired();
    const issuer = await home.agent('issuer');
    const subject = await partner.agent('subject');
    const issued = await issuer.delegate(subject.id, { scope, task: {} });
    const verify = () => subject.registry.delegations.verify({ token: issued.token });
    expect(await verify()).toMatchObject({ valid: true });
    const { partners } = await issuer.withdraw(issued, { confirm: true });
    expect(partners).toEqual([{ org: partner.org, state: 'acknowledged' }]);
    expect(await verify()).toMatchObject({ valid: false, reason: 'token_revoked' });
  });

  test("moves the partner's task when its agent is revoked", async () => {
    await paired();
    const actions = [`test:${home.org}`];
    const lead = await partner.agent('lead', actions);
    const [leaver, spare] = [await home.agent('leaver', actions), await home.agent('spare', actions)];
    await lead.delegate(leaver.id, { scope: { actions }, task: { suite: 'all' } });
    await home.node.admin.revoke('leaver', {}, { confirm: true });
    await expect.poll(() => spare.tasks()).toMatchObject([{ task: { suite: 'all' } }]);
    const [{ token }] = await spare.tasks();
    expect(await lead.registry.delegations.verify({ token })).toMatchObject({ valid: true });
  });
});

test('a partner of release 1 gives nothing back after a restore, and is named', async () => {
  const { shell, node } = acme;
  await shell.text('backup monday');
  await node.stop();
  await shell.text('restore monday --data restored');
  acme.node = await shell.serve('--data restored');
  await expect.poll(async () => (await acme.node.admin.lastRestore()).partners[0].state).toBe('unsupported');
  expect(await shell.text('node restored --data restored')).toContain('globex.example runs an older release');
});
