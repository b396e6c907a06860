import { strictEqual } from 'node:assert';
import { execFile } from 'node:child_process';
import { generateKeyPairSync, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { signingInput } from '../../src/core/agent/signing-input.js';
import { CLI } from '../support/process.js';
import { Flood, type Request, requestText } from './flood.js';
import { Load } from './load.js';
import { type NodeProcess, pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';

const FLOOD_MS = size('OVERLOAD_SECONDS', { short: 5, full: 20 }) * 1000;
const MOST_RESIDENT_MB = 400;

/** Registrations with the admin's own token. One that is refused is sent again later. */
function registrations(node: NodeProcess) {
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

async function searches(node: NodeProcess) {
  await Promise.all(Array.from({ length: 100 }, (_, index) => node.hire(`found-${index}`, ['search:web'])));
  const request = {
    text: requestText('GET', '/v1/registry?capability=search:web', node.folder.readAdminToken()),
    check: (status, reply) => strictEqual(status === 200 && JSON.parse(reply).agents.length, 100),
  };
  return () => request;
}

it.each([
  ['registrations', registrations],
  ['searches', searches],
])('sheds ten times the %s that it can serve, and an admin still revokes', async (name, workload) => {
  const [acme, globex] = await Promise.all(
    ['acme.example', 'globex.example'].map((org) => startProcess(org)),
  );
  await pairProcesses(acme, globex);
  const victims = await Promise.all(Array.from({ length: 100 }, (_, index) => acme.hire(`victim-${index}`)));
  for (const { id } of victims) expect(await globex.statusOf(id)).toBe('active');
  const flood = new Flood(Number(new URL(acme.url).port), await workload(acme));
  await flood.capacity(2000);
  const capacity = await flood.capacity(3000);

  const [revocationsMs, residentMb] = [[], []];
  const operator = new Load({
    // By the command, so each time from a new process and on a new connection.
    async revoke(turn) {
      const [{ agentId, id }, started] = [victims[turn], performance.now()];
      const command = [
        CLI,
        'revoke',
        agentId,
        '--reason',
        'overload',
        '--confirm',
        '--data',
        acme.data,
        '--json',
      ];
      const { stdout } = await promisify(execFile)(process.execPath, command);
      revocationsMs.push(Math.round(performance.now() - started));
      expect(JSON.parse(stdout).partners).toEqual([{ org: globex.org, state: 'acknowledged' }]);
      expect(await globex.statusOf(id)).toBe('revoked');
      const headers = { authorization: `Bearer ${acme.folder.readAdminToken()}` };
      const metrics = await (await acme.fetch('/metrics', { headers })).text();
      residentMb.push(Math.round(/^agent_registry_resident_bytes (\d+)/m.exec(metrics)[1] / 1e6));
    },
  });
  const { sent, served, refused } = await flood.pour(10 * capacity, FLOOD_MS);
  const revocations = operator.counts.revoke;
  await operator.stop();

  const times = (sent * 1000) / FLOOD_MS / capacity;
  report(`overload, ${name}`, {
    ...{ capacity: Math.round(capacity), times: times.toFixed(1), sent, served, refused },
    ...{ connections: flood.connections, revocations, slowest_revocation_ms: Math.max(...revocationsMs) },
    peak_resident_mb: Math.max(...residentMb),
  });
  expect(times).toBeGreaterThan(9.5);
  expect(Math.min(served, refused, revocations)).toBeGreaterThan(0);
  expect(Math.max(...residentMb)).toBeLessThan(MOST_RESIDENT_MB);
  expect(await acme.statusOf(victims.at(-1).id)).toBe('active');
  await acme.verify();
});
