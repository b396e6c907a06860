import { strictEqual } from 'node:assert';
import { execFile } from 'node:child_process';
import { generateKeyPairSync, sign } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { signingInput } from '../../src/core/agent/signing-input.js';
import { CLI } from '../support/process.js';
import { scriptOf, startChild } from './child.js';
import { Flood, type Request, requestText } from './flood.js';
import { GuardProcess, READ, tokenFor, tokenForm } from './guard-process.js';
import { Load } from './load.js';
import { pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';

const FLOOD_MS = size('OVERLOAD_SECONDS', { short: 5, full: 20 }) * 1000;
/** A node that kept more than its bounds allow would die in this. */
const SMALL_HEAP = ['env', 'NODE_OPTIONS=--max-old-space-size=256'];
const TARGET_MB = 400;
/** For replies so cheap that two cores cannot send ten times as many. */
const CROWD = 4000;
const VICTIMS = size('OVERLOAD_REVOCATIONS', { short: 20, full: 100 });
const TARGET_MS = 1000;

/** Registrations with the admin's own token. One that is refused is sent again later. */
function registrations({ acme: node }: Scene) {
  const [token, refused] = [node.folder.readAdminToken(), []];
  let made = 0;
  const make = (): Request => {
    const agentId = `bot-${made++}`;
    const { publicKey, privateKey } = generateKeyPairSync('ed25519', {
      publicKeyEncoding: { format: 'jwk' },
    });
    const body = {
      agent_id: agentId,
      public_key: publicKey.x,
      owner: 'platform',
      capabilities: ['deploy:staging'],
    };
    const input = signingInput({ org: node.org, action: 'register', agentId, revision: 0 }, body);
    const signed = JSON.stringify({
      ...body,
      signature: sign(null, Buffer.from(input), privateKey).toString('hex'),
    });
    const request = {
      text: requestText('POST', '/v1/registry/register', token, signed),
      check: (status, reply) => strictEqual(status === 201 && JSON.parse(reply).agent_id, agentId, reply),
      onRefusal: () => refused.push(request),
    };
    return request;
  };
  return () => refused.pop() ?? make();
}

async function searches({ acme: node }: Scene) {
  await Promise.all(Array.from({ length: 100 }, (_, index) => node.hire(`found-${index}`, ['search:web'])));
  const request = {
    text: requestText('GET', '/v1/registry?capability=search:web', node.folder.readAdminToken()),
    check: (status, reply) => strictEqual(status === 200 && JSON.parse(reply).agents.length, 100),
  };
  return () => request;
}

function lookups({ acme, resident }: Scene) {
  const request = {
    text: requestText('GET', `/v1/registry/${resident.agentId}`, acme.folder.readAdminToken()),
    check: (status, reply) => strictEqual(status === 200 && JSON.parse(reply).agent_id, resident.agentId),
  };
  return () => request;
}

/** Each has an assertion of its own. One that is refused is sent again, so a refusal must not have spent it. */
async function tokenRequests({ acme, resident: { id, key } }: Scene) {
  const [form, refused, privateKey] = [await tokenForm(acme, { id, key }), [], key.toKeyObject()];
  const [header, payload] = form.get('client_assertion').split('.');
  const claims = JSON.parse(Buffer.from(payload, 'base64url').toString());
  const make = (): Request => {
    const iat = Math.floor(Date.now() / 1000);
    const own = JSON.stringify({ ...claims, jti: crypto.randomUUID(), iat, exp: iat + 300 });
    const input = `${header}.${Buffer.from(own).toString('base64url')}`;
    form.set(
      'client_assertion',
      `${input}.${sign(null, Buffer.from(input), privateKey).toString('base64url')}`,
    );
    const type = 'content-type: application/x-www-form-urlencoded';
    const request = {
      text: requestText('POST', '/oauth/token', 'none', String(form), type),
      check: (status, reply) => strictEqual(status === 200 && JSON.parse(reply).scope, READ[0], reply),
      onRefusal: () => refused.push(request),
    };
    return request;
  };
  return () => refused.pop() ?? make();
}

async function guardedCalls({ acme, resident }: Scene) {
  const request = {
    text: requestText('GET', '/file', await tokenFor(acme, resident)),
    check: (status, reply) => strictEqual(status === 200 && reply, resident.id, reply),
  };
  return () => request;
}

/** Acme has a guard and a partner. Each victim is Acme's agent, and each visitor is the partner's, under a grant. */
async function startScene(flags: string[]) {
  const [acme, globex] = await Promise.all(
    ['acme.example', 'globex.example'].map((org) =>
      startProcess(org, { flags, preloads: ['peak-memory'], wrapper: SMALL_HEAP }),
    ),
  );
  await pairProcesses(acme, globex);
  const guard = await new GuardProcess(acme, ['peak-memory']).start();
  const several = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
  const victims = await several(VICTIMS + VICTIMS / 5, async (index) => {
    const victim = await acme.hire(`victim-${index}`);
    expect(await globex.statusOf(victim.id)).toBe('active');
    return victim;
  });
  const visitors = await several(VICTIMS / 5, async (index) => {
    const visitor = await globex.hire(`visitor-${index}`, []);
    const { grant_id } = await acme.admin.grants.add({ to: visitor.id, capabilities: READ });
    const token = await tokenFor(acme, visitor);
    return { grant_id, token, stream: await guard.openStream(token) };
  });
  return { acme, globex, guard, victims, visitors, resident: await acme.hire('resident', READ) };
}

type Scene = Awaited<ReturnType<typeof startScene>>;

/** What an admin does meanwhile, each time on a new connection. It adds each time taken to `times`. */
function withdrawals({ acme, globex, guard, victims, visitors }: Scene, times: Record<string, number[]>) {
  const headers = { authorization: `Bearer ${acme.folder.readAdminToken()}` };
  const [revoker, remover] = [0, 1].map(() => startChild([fileURLToPath(scriptOf('stopwatch'))]));
  const timed = async (name: string, stopwatch, method: string, path: string) => {
    const { status, text, ms } = await stopwatch.ask({ url: acme.url + path, method, headers });
    expect(status, text).toBe(200);
    times[name].push(ms);
    return JSON.parse(text);
  };
  const command = async (name: string, ...args: string[]) => {
    const started = performance.now();
    const { stdout } = await promisify(execFile)(process.execPath, [CLI, ...args]);
    times[name].push(Math.round(performance.now() - started));
    return stdout;
  };
  /** Spreads `count` turns over the flood, and then does nothing. */
  const paced = (count: number, step: () => Promise<void>) => async (turn: number) => {
    await Promise.all([turn < count && step(), delay(FLOOD_MS / count)]);
  };
  return {
    revoke: paced(VICTIMS, async () => {
      const path = `/v1/registry/${victims.pop().agentId}/revoke`;
      expect((await timed('revocation', revoker, 'POST', path)).status).toBe('revoked');
    }),
    removeGrant: paced(visitors.length, async () => {
      const { grant_id, token, stream } = visitors.pop();
      await timed('confirmed_removal', remover, 'DELETE', `/v1/grants/${grant_id}?confirm=true`);
      expect([403, 503]).toContain(await guard.call(token));
      await stream.expectCut();
    }),
    command: paced(VICTIMS / 5, async () => {
      const { agentId, id } = victims.pop();
      const flags = ['--reason', 'overload', '--confirm', '--data', acme.data, '--json'];
      const { partners } = JSON.parse(await command('command', 'revoke', agentId, ...flags));
      expect(partners).toEqual([{ org: globex.org, state: 'acknowledged' }]);
      expect(await globex.statusOf(id)).toBe('revoked');
      await command('command_start', 'revoke', '--help');
    }),
  };
}

const tenTimes = (flood: Flood, capacity: number) => flood.pour(10 * capacity, FLOOD_MS);
const crowd = (flood: Flood) => flood.capacity(FLOOD_MS, CROWD);

it.for([
  ['registrations', registrations, tenTimes],
  ['searches', searches, tenTimes],
  ['token requests', tokenRequests, tenTimes],
  ['cached lookups', lookups, crowd],
  ['guarded calls', guardedCalls, crowd],
] as const)('lets an admin take rights away under a flood of %s', async ([name, workload, send]) => {
  // The rate limit would turn most of a crowd's requests into refusals.
  const scene = await startScene(send === crowd ? ['--rate-limit', '0'] : []);
  const { acme, guard, resident } = scene;
  const target = workload === guardedCalls ? guard : acme;
  const flood = new Flood(Number(new URL(target.url).port), await workload(scene));
  const times = { revocation: [], confirmed_removal: [], command: [], command_start: [] };
  const steps = withdrawals(scene, times);
  await flood.capacity(FLOOD_MS / 10);
  const capacity = await flood.capacity(FLOOD_MS / 5);

  const [admin, before] = [new Load(steps), { ...flood.counts }];
  await send(flood, capacity).finally(() => admin.stop());

  const [sent, served, refused] = Object.keys(before).map((count) => flood.counts[count] - before[count]);
  const offered = (sent * 1000) / FLOOD_MS / capacity;
  const { peak_mb } = await target.child.ask({});
  const spreads = Object.entries(times).map(([what, all]) => {
    all.sort((a, b) => a - b);
    return [`${what}_ms`, `median:${all[all.length >> 1]},slowest:${all.at(-1)},of:${all.length}`];
  });
  report(`overload, ${name}`, {
    ...{ capacity: Math.round(capacity), times: offered.toFixed(1) },
    ...{ sent, served, refused, connections: flood.connections, peak_resident_mb: peak_mb },
    ...Object.fromEntries(spreads),
    revocations_within_a_second: times.revocation.at(-1) <= TARGET_MS ? 'met' : 'MISSED',
    memory_within_400_mb: peak_mb <= TARGET_MB ? 'met' : 'MISSED',
  });
  expect(served).toBeGreaterThan(0);
  // On a quick machine the sender cannot outrun the node with every kind of request.
  if (offered > 1) expect(refused).toBeGreaterThan(0);
  expect(await acme.statusOf(resident.id)).toBe('active');
  await expect.poll(async () => guard.call(await tokenFor(acme, resident))).toBe(200);
  await acme.verify();
});
