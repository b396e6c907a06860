/** A node of this version and one of each release as partners, each operated with its own command line. */
import { describe, expect, test } from 'vitest';
import { AUDITOR } from '../cards/samples.js';
import type { Served } from '../cli/harness.js';
import { type Build, NAMED_RELEASES, needsRelease, release1, thisVersion } from '../support/releases.js';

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

  async restore(backup: string) {
    await this.node.stop();
    await this.shell.text(`restore ${backup} --data restored`);
    this.node = await this.shell.serve(`--data restored --port ${new URL(this.node.url).port}`);
  }
}

describe.each(NAMED_RELEASES)('with %s', (_release, release) => {
  const acme = new Organisation(thisVersion, 'acme.example');
  const globex = new Organisation(release, 'globex.example');
  const directions = [
    { home: acme, partner: globex },
    { home: globex, partner: acme },
  ].map((pair) => ({
    ...pair,
    name: `${pair.home.build.name}, with ${pair.partner.build.name} as its partner`,
  }));

  needsRelease(release, async () => {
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
      await home.shell.text(
        'register first-bot --key first.pem --owner platform --capability deploy:staging',
      );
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

    // Release 1 has no lookups in bulk and no receipts, but a newer node needs nothing new from it for those.
    if (home.build === release1) return;

    test("looks up several of the partner's agents at once", async () => {
      await paired();
      await Promise.all(['one', 'two'].map((name) => partner.agent(name)));
      const many = await home.node.admin.getMany(['one', 'two'].map((name) => `${name}@${partner.org}`));
      expect(many).toMatchObject({ agents: [{ can_act: true }, { can_act: true }], failures: [] });
    });

    test("gives a receipt with the partner's signature", async () => {
      await paired();
      await home.agent('receipted');
      const { receipt } = await home.node.admin.revoke('receipted', {}, { confirm: true });
      const pins = { partners: { [partner.org]: partner.node.fingerprint } };
      for (const { build } of [home, partner].filter(({ build }) => build !== release1))
        expect((await build.client()).verifyReceipt(receipt, pins).partners).toMatchObject([
          { state: 'signed', pinned: true },
        ]);
    });

    if (release === release1) return;

    test("reads the card of the partner's agent, and gives it a task with a skill", async () => {
      await paired();
      const [asker, auditor] = [
        await home.agent('asker'),
        await partner.agent('auditor', AUDITOR.capabilities),
      ];
      await partner.node.admin.update('auditor', { metadata: AUDITOR.metadata });
      expect(JSON.stringify(await asker.registry.card(auditor.id))).toContain('audit:tax');
      await partner.node.admin.grants.add({ to: asker.id, capabilities: ['audit:tax'] });
      const issued = await asker.delegate(auditor.id, { skill: 'audit:tax', task: { year: 2026 } });
      expect(await auditor.tasks()).toMatchObject([{ token_id: issued.token_id, skill: 'audit:tax' }]);
    });
  });

  if (release === release1)
    test('the partner is shown as giving less, and gives nothing back after a restore', async () => {
      expect(await acme.shell.text(`peer status ${globex.org}`)).toMatch(
        /older, and cannot .*after a restore/,
      );
      await acme.shell.text('backup monday');
      await acme.restore('monday');
      await expect
        .poll(async () => (await acme.node.admin.lastRestore()).partners[0].state)
        .toBe('unsupported');
      expect(await acme.shell.text('node restored --data restored')).toContain(
        'globex.example runs an older release',
      );
    });
  else
    test.each(directions.map((pair) => [pair.home.build.name, pair]))(
      'after a restore of %s, a revocation comes back and the partner readmits it',
      async (_name, { home, partner }) => {
        await expect.poll(async () => (await partner.node.admin.peers.get(home.org)).feed.live).toBe(true);
        await home.agent('revived');
        await home.shell.text('backup monday');
        await home.node.admin.revoke('revived');
        await expect
          .poll(() => partner.node.admin.get(`revived@${home.org}`))
          .toMatchObject({ status: 'revoked' });
        await home.restore('monday');
        await expect.poll(async () => (await home.node.admin.get('revived')).status).toBe('revoked');

        const { peers } = partner.node.admin;
        await expect.poll(async () => (await peers.get(home.org)).quarantine).toBeTruthy();
        await peers.readmit(home.org, 'restored');
        await expect
          .poll(() => partner.node.admin.get(`revived@${home.org}`))
          .toMatchObject({ status: 'revoked' });
      },
    );
});
