/** One version's command line, client and `requireAgent` against the other version's node. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import type { Served } from '../cli/harness.js';
import { type ClientModule, needsRelease, RELEASES, thisVersion } from '../support/releases.js';

const scope = { actions: ['deploy:staging'] };
const outcome = (call: Promise<unknown>) =>
  call.then(
    () => 'ok',
    ({ code }) => code,
  );

describe.each(
  RELEASES.flatMap((release) => [
    [`${release.name} against this node`, release, release, thisVersion, 'open'],
    [`${release.name} against this node, with --reads token`, release, release, thisVersion, 'token'],
    [
      `this version against a node of ${release.name}, with --reads token`,
      release,
      thisVersion,
      release,
      'token',
    ],
  ]),
)('%s', (_name, release, program, server, reads) => {
  const host = server.workspace();
  const shell = program.workspace(host);
  let node: Served;
  let library: ClientModule;
  let admin: InstanceType<ClientModule['RegistryClient']>;
  let ownerKey: ReturnType<ClientModule['parsePrivateKey']>;

  needsRelease(release, async () => {
    node = await host.serve(`--org acme.example --reads ${reads}`);
    library = await program.client();
    admin = new library.RegistryClient({ url: node.url, token: node.token });
    ownerKey = library.PrivateKey.generate();
    shell.write('owner.pem', ownerKey.toPem());
    await admin.owners.add({ id: 'platform', public_key: ownerKey.publicKey, capabilities: ['deploy:*'] });
  });

  async function hire(id: string, capabilities = scope.actions) {
    const agent = await library.Agent.open({ id, key: library.PrivateKey.generate(), url: node.url });
    await agent.register({ owner: 'platform', capabilities }, { ownerKey });
    return agent;
  }

  test('RegistryClient takes an agent through its life, on signatures alone', async () => {
    const { PrivateKey, RegistryClient, signMessage } = library;
    const registry = new RegistryClient({ url: node.url, readAs: { ownerKey } });
    const [key, newKey, lastKey] = [PrivateKey.generate(), PrivateKey.generate(), PrivateKey.generate()];
    const verify = (signer: typeof key) => registry.verify(signMessage('ship', signer, { release: 2 }));

    await registry.register({ agent_id: 'ship', owner: 'platform' }, { key, ownerKey });
    const asked = await registry.setCapabilities('ship', { capabilities: ['deploy:ship'] }, { key });
    expect(asked.capabilities).toEqual([]);
    await registry.approvals.approve(asked.approval_id, { ownerKey });
    await registry.update('ship', { tags: ['ci'] }, { key });
    expect((await registry.list({ capability: 'deploy:ship', tag: 'ci' })).agents).toMatchObject([
      { agent_id: 'ship', public_key: key.publicKey },
    ]);

    expect((await registry.rotate('ship', {}, { key, newKey })).status).toBe('rotating');
    expect((await registry.completeRotation('ship', {}, { key: newKey })).status).toBe('active');
    expect([(await verify(key)).valid, (await verify(newKey)).valid]).toEqual([false, true]);
    expect((await registry.suspend('ship', {}, { ownerKey })).can_act).toBe(false);
    expect((await registry.unsuspend('ship', {}, { ownerKey })).can_act).toBe(true);
    await registry.recover('ship', {}, { newKey: lastKey, ownerKey, confirm: true });
    expect([(await verify(newKey)).valid, (await verify(lastKey)).valid]).toEqual([false, true]);

    const steps: object[] = [];
    const onProgress = (step: object) => steps.push(step);
    const revoked = await registry.revoke('ship', {}, { ownerKey, confirm: true, onProgress });
    expect(revoked).toMatchObject({ status: 'revoked', partners: [] });
    expect(steps[0]).toMatchObject({ committed: { status: 'revoked' } });
    expect(await verify(lastKey)).toMatchObject({ valid: false, reason: 'agent_revoked' });
  });

  test('an agent revokes itself, and an admin follows the log', async () => {
    const key = library.PrivateKey.generate();
    await admin.register({ agent_id: 'quitter', owner: 'platform' }, { key });
    const stopping = new AbortController();
    onTestFinished(() => stopping.abort());
    const events = await admin.events({ signal: stopping.signal });
    await new library.RegistryClient({ url: node.url }).revoke('quitter', {}, { key });
    const { value: event } = await events[Symbol.asyncIterator]().next();
    const entries = await collect(admin.audit.entries({ agentId: 'quitter' }));
    expect(event).toMatchObject({ agent_id: 'quitter', seq: entries[1].seq });
  });

  test('refusals keep their codes', async () => {
    const { PrivateKey, RegistryClient } = library;
    const stranger = new RegistryClient({ url: node.url });
    await hire('gone');
    await admin.revoke('gone');
    expect({
      unknown: await outcome(admin.get('nobody')),
      taken: await outcome(
        admin.register({ agent_id: 'gone', owner: 'ops' }, { key: PrivateKey.generate() }),
      ),
      final: await outcome(admin.unsuspend('gone')),
      administer: await outcome(stranger.tokens.create('mine', 'admin')),
      read: await outcome(stranger.get('gone')),
    }).toEqual({
      unknown: 'agent_not_found',
      taken: 'agent_exists',
      final: 'invalid_transition',
      administer: 'unauthorized',
      read: reads === 'open' ? 'ok' : 'unauthorized',
    });
  });

  test('an Agent finds another and hands it tasks, which move when that one is revoked', async () => {
    const actions = ['deploy:tasks'];
    const [planner, worker] = [await hire('planner', actions), await hire('worker', actions)];
    expect(await worker.heartbeat()).toMatchObject({ agent_id: 'worker', status: 'active' });
    expect((await planner.find(actions[0])).agents).toMatchObject([{ agent_id: 'worker' }]);
    const issued = [];
    for (const n of [0, 1, 2, 3])
      issued.push(await planner.delegate('worker', { scope: { actions }, task: { n } }));
    expect((await worker.accept(issued[0])).status).toBe('accepted');
    expect((await worker.complete(issued[0])).status).toBe('completed');
    expect((await worker.reject(issued[1], 'busy')).status).toBe('rejected');
    expect((await planner.withdraw(issued[2])).status).toBe('revoked');
    expect(await worker.tasks()).toMatchObject([{ task: { n: 3 } }]);

    const spare = await hire('spare', actions);
    expect(await admin.revoke('worker')).toMatchObject({ pending_tasks_reassigned: 1 });
    expect(await spare.tasks()).toMatchObject([{ task: { n: 3 } }]);
  });

  test('requireAgent admits agents and their delegates, until a confirmed revocation', async () => {
    const token = reads === 'token' ? (await admin.tokens.create('guard', 'reader')).token : undefined;
    const audience = 'deploys';
    const guard = library.requireAgent({
      url: node.url,
      token,
      audience,
      capability: 'deploy:staging',
      resource: 'apps/web',
    });
    onTestFinished(() => guard.close());
    const service = await shell.listen((request, response) =>
      guard(request, response, (error) =>
        response.writeHead(error ? 500 : 200).end(JSON.stringify(Reflect.get(request, 'agent'))),
      ),
    );
    const [lead, caller, idler] = [await hire('lead'), await hire('caller'), await hire('idler', [])];
    const status = async (agent: typeof lead, delegation?: { token: string }) =>
      (await agent.fetch(service, { audience, delegation })).status;
    expect([(await fetch(service)).status, await status(idler), await status(caller)]).toEqual([
      401, 403, 200,
    ]);

    const delegation = await lead.delegate('caller', { scope: { ...scope, resources: ['apps/*'] } });
    expect(await (await caller.fetch(service, { audience, delegation })).json()).toMatchObject({
      org: 'acme.example',
      delegation: { token_id: delegation.token_id },
    });
    expect(await lead.withdraw(delegation, { confirm: true })).toMatchObject({ gateways: 'acknowledged' });
    expect([await status(caller, delegation), await status(caller)]).toEqual([403, 200]);
    expect(await admin.revoke('caller', {}, { confirm: true })).toMatchObject({ gateways: 'acknowledged' });
    expect(await status(caller)).toBe(403);
  });

  if (server === release)
    test('audit log searches what that node can give, and says what is left out', async () => {
      await hire('traced');
      const env = { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: node.token };
      expect(await shell.run('audit log --agent traced --since 1h', { env })).toMatchObject({
        code: 0,
        stdout: expect.stringMatching(/^[^\n]* register +traced [^\n]*\n$/),
        stderr: expect.stringContaining('hires of traced are left out'),
      });
      const foreign = await shell.run('audit log --agent traced@globex.example', { env });
      expect(foreign).toMatchObject({ code: 0, stdout: '', stderr: '' });
    });

  if (server === release)
    test('delegation show works at a node that cannot say what is void', async () => {
      const [from, to] = [await hire('shown-from'), await hire('shown-to')];
      const { token_id } = await from.delegate(to.id, { scope });
      const env = { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: node.token };
      expect((await shell.run(`delegation show ${token_id}`, { env })).stdout).toMatch(/status +pending/);
    });

  // Each command costs a process, so the others run only in the direction that is promised.
  if (program !== release) return;

  test('the command line registers, revokes and reads an agent, and verifies the log', async () => {
    shell.key('bot.pem');
    await shell.text('register bot --key bot.pem --owner platform --owner-key owner.pem');
    const revoked = await shell.text('revoke bot --owner-key owner.pem --confirm');
    expect(revoked).toMatch(/^bot is revoked\.\n.*Confirmed/s);
    expect(await shell.text('get bot')).toMatch(/Status +revoked/);
    const env = { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: node.token };
    expect(await shell.run(`audit verify --fingerprint ${node.fingerprint}`, { env })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('The log is valid.'),
    });
  });
});
