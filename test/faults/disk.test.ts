import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { describe, expect, it, type TestContext } from 'vitest';
import { PrivateKey, signJwt, signMessage } from '../../src/client/index.js';
import { collect, outcome } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { Acknowledged } from './acknowledged.js';
import { Load } from './load.js';
import { follows, pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';
import { mountSmallDisk } from './small-disk.js';

const FULL_MS = size('DISK_SECONDS', { short: 2, full: 30 }) * 1000;
const DEADLINE_MS = 3000;
const NO_SPACE = { code: 'unavailable', message: expect.stringMatching(/disk is full/) };

/** Acme has its data and its own log file on the small disk. Globex is its partner. */
async function startScene(context: TestContext, lease = '30s') {
  const flags = ['--lease', lease, '--rate-limit', '0'];
  const disk = await mountSmallDisk(context);
  const acme = await startProcess('acme.example', {
    flags: [...flags, '--rotation-window', `${DEADLINE_MS}ms`],
    data: join(disk.path, 'data'),
    seenAt: join(disk.seenAt, 'data'),
    wrapper: [...disk.enter, 'sh', '-c', 'exec "$@" 2>>"$0"', join(disk.path, 'node.log')],
  });
  const globex = await startProcess('globex.example', { flags });
  await pairProcesses(acme, globex, { aUrl: (await startRelay(() => acme.url)).url });
  const [bot, foreign] = await Promise.all([acme.hire('bot'), globex.hire('bot')]);
  const check = async (agent) => {
    const headers = { authorization: `Bearer ${await signJwt(agent.id, agent.key, 'service')}` };
    const response = await acme.fetch('/v1/gateway/check?audience=service', { headers });
    const { code = 'ok', detail } = await response.json();
    return { status: response.status, code, message: detail };
  };
  const verify = async () => {
    const [command, ...args] = [...disk.enter, process.execPath, CLI, 'audit', 'verify', '--json'];
    const { stdout } = await promisify(execFile)(command, [...args, '--data', acme.data]);
    const { entries } = JSON.parse(stdout);
    expect(entries).toBe((await collect(acme.admin.audit.entries())).length);
    return entries;
  };
  const expectPartnership = async () => {
    await expect.poll(() => globex.statusOf(bot.id)).toBe('active');
    await Promise.all([follows(acme, globex), follows(globex, acme)]);
  };
  const logFile = () => readFileSync(join(disk.seenAt, 'node.log'), 'utf8');
  return { disk, acme, globex, bot, foreign, check, verify, expectPartnership, logFile };
}

function readsOf({ acme, globex, bot }) {
  return {
    lookup: async () => expect(await acme.statusOf('bot')).toBe('active'),
    list: async () =>
      expect((await acme.admin.list({ capability: 'deploy:staging' })).agents[0].agent_id).toBe('bot'),
    verify: async () => expect((await acme.admin.verify(signMessage('bot', bot.key, {}))).valid).toBe(true),
    checkpoint: async () => expect(await acme.admin.audit.checkpoint()).toMatch(/^acme\.example\n/),
    // Its lease is on record already, so renewing it needs no write.
    partner: async (turn) =>
      expect(await globex.statusOf(`absent-${turn}@acme.example`)).toBe('agent_not_found'),
  };
}

describe('with its disk full, a node', () => {
  it('refuses writes clearly, serves reads, and writes again once there is space', async (context) => {
    const scene = await startScene(context);
    const { disk, acme, bot, check } = scene;
    const acknowledged = new Acknowledged();
    const refused: string[] = [];
    const register = async (agent_id: string) => {
      await acme.admin.register({ agent_id, owner: 'platform' }, { key: PrivateKey.generate() }).then(
        (reply) => acknowledged.change(reply),
        (error) => {
          expect(error).toMatchObject(NO_SPACE);
          refused.push(agent_id);
        },
      );
      await delay(20);
    };
    const load = new Load({ ...readsOf(scene), write: (turn) => register(`new-${turn}`) });
    await load.until(() => acknowledged.count >= 5);

    disk.fill();
    await load.until(() => refused.length > 0);
    // A write that was cut short leaves room in SQLite's files for a smaller one.
    await expect.poll(() => outcome(acme.admin.heartbeat('bot', bot))).toBe('unavailable');
    const [checkpoint, requests] = [await acme.admin.audit.checkpoint(), acme.requests];
    await expect(acme.admin.revoke('bot')).rejects.toMatchObject(NO_SPACE);
    await expect(acme.admin.update('bot', { tags: ['late'] }, bot)).rejects.toMatchObject(NO_SPACE);
    await expect(acme.admin.heartbeat('bot', bot)).rejects.toMatchObject(NO_SPACE);
    // A JWT that cannot be recorded as used could be used again.
    expect(await check(bot)).toMatchObject({ ...NO_SPACE, status: 503 });
    // A balancer that took the node away would end the reads too.
    for (const probe of ['/healthz', '/readyz']) expect((await acme.fetch(probe)).status).toBe(200);
    await load.run(FULL_MS);
    expect(await acme.admin.audit.checkpoint()).toBe(checkpoint);
    const requestsWhileFull = acme.requests - requests;

    disk.free();
    const before = acknowledged.count;
    await load.until(() => acknowledged.count >= before + 5);
    await load.stop();
    acknowledged.heartbeat(await acme.admin.heartbeat('bot', bot));
    expect(await check(bot)).toMatchObject({ status: 200 });
    const served = await acknowledged.expectKeptBy(acme);
    expect(refused.filter((id) => served.has(id))).toEqual([]);
    await acme.statusOf('after-the-fault');
    await expect.poll(() => scene.logFile().includes('after-the-fault')).toBe(true);
    await scene.expectPartnership();
    report('full disk', {
      seconds_full: FULL_MS / 1000,
      requests_while_full: requestsWhileFull,
      refused_writes: refused.length,
      acknowledged_writes: acknowledged.count,
      entries_verified: await scene.verify(),
    });
  });

  it('keeps deadlines that it cannot log, and logs them once afterwards', async (context) => {
    const { disk, acme, globex, check, verify } = await startScene(context);
    const rotating = await acme.hire('rotating');
    const newKey = PrivateKey.generate();
    await acme.admin.rotate('rotating', {}, { key: rotating.key, newKey });
    const doomed = await acme.hire('doomed');
    const until = Date.now() + DEADLINE_MS;
    await acme.admin.suspend('doomed', { until, on_expiry: 'revoke' });
    disk.fill();
    await delay(until + 1 - Date.now());

    expect(await acme.statusOf('doomed')).toBe('revoked');
    expect((await acme.admin.get('rotating')).keys).toMatchObject([{ public_key: newKey.publicKey }]);
    expect((await check(rotating)).code).toBe('invalid_token');
    expect((await acme.admin.list({ status: 'revoked' })).agents).toMatchObject([{ agent_id: 'doomed' }]);
    expect((await check(doomed)).code).toMatch(/^(agent_cannot_act|unavailable)$/);
    // A partner is told only what the log proves.
    expect(await globex.statusOf(doomed.id)).toMatch(/^(revoked|peer_unavailable)$/);
    expect(await globex.statusOf('bot@acme.example')).toBe('active');

    disk.free();
    await expect.poll(() => globex.statusOf(doomed.id)).toBe('revoked');
    const history = await collect(acme.admin.audit.entries({ agentId: 'doomed' }));
    expect(history.map((entry) => entry.new_status)).toEqual(['active', 'suspended', 'revoked']);
    await verify();
  });

  it('grants no lease and trusts no checkpoint that it cannot record', async (context) => {
    const { disk, acme, globex, bot, foreign, verify, expectPartnership } = await startScene(context, '2s');
    expect(await acme.statusOf(foreign.id)).toBe('active');
    disk.fill();

    // Acme cannot record the longer log, so it never acknowledges, and its lease has to run out.
    const { partners } = await globex.admin.revoke('bot', {}, { confirm: true });
    expect(partners).toEqual([{ org: acme.org, state: 'lease_expired' }]);
    await expect(acme.admin.get(foreign.id)).rejects.toMatchObject(NO_SPACE);

    // A new process is a new lease holder, which a later revocation would have to know of.
    await globex.child.end();
    await globex.start();
    await expect(globex.admin.get(bot.id)).rejects.toMatchObject({ ...NO_SPACE, code: 'peer_unavailable' });

    disk.free();
    await acme.admin.peers.update(globex.org, { url: globex.url });
    await expect.poll(() => acme.statusOf(foreign.id)).toBe('revoked');
    await expectPartnership();
    await verify();
  });

  it('starts again after a kill, and serves reads', async (context) => {
    const { disk, acme, verify, expectPartnership } = await startScene(context);
    await acme.child.end();
    // A tmpfs would rewrite this file in the room that it has. A copy-on-write disk cannot.
    acme.folder.writeAddress(undefined);
    disk.fill();
    await acme.start();
    expect(acme.folder.readAddress()).toBeUndefined();
    expect(await acme.statusOf('bot')).toBe('active');
    await expect(acme.admin.revoke('bot')).rejects.toMatchObject(NO_SPACE);

    disk.free();
    await acme.hire('later');
    await expectPartnership();
    await verify();
  });

  it('stops cleanly, starts again, and serves reads', async (context) => {
    const { disk, acme, verify, expectPartnership } = await startScene(context);
    disk.fill();
    expect(await acme.child.end('SIGTERM')).toEqual([0, null]);
    // Whatever the stop gave back is taken too.
    disk.fill();
    await acme.start();
    expect(await acme.statusOf('bot')).toBe('active');
    await expect(acme.admin.revoke('bot')).rejects.toMatchObject(NO_SPACE);

    disk.free();
    await acme.hire('later');
    await expectPartnership();
    await verify();
  });

  it('says why it cannot start, if it stopped before the disk filled', async (context) => {
    const { disk, acme, verify, expectPartnership } = await startScene(context);
    // A clean stop removes SQLite's write-ahead files, and even reading needs them again.
    await acme.child.end('SIGTERM');
    disk.fill();
    // Its log file could not take the reason.
    acme.options.wrapper = disk.enter;
    await expect(acme.start()).rejects.toThrow(/Cannot open .*registry\.sqlite.*space/);

    disk.free();
    await acme.start();
    await acme.hire('later');
    await expectPartnership();
    await verify();
  });
});
