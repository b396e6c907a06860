import { readFileSync } from 'node:fs';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { Agent, requireAgent } from '../../src/client/index.js';
import { findProgram, needs } from '../support/needs.js';
import { MAIN, type Served, Workspace } from './harness.js';

const here = new Workspace();
let node: Served;
beforeAll(async () => {
  node = await here.serve('--org acme.example');
});

async function hire(agent_id: string) {
  const key = here.key(`${agent_id}.pem`);
  await node.admin.register({ agent_id, owner: 'platform', capabilities: ['deploy:*'] }, { key });
  return { agentId: agent_id, key };
}

test('the commands of docs/delegation.md run as printed', async (context) => {
  needs(context, 'jq', findProgram('jq'));
  await Promise.all(['planner', 'deployer'].map(hire));
  const [, script] = /```sh\n(.*?)```/s.exec(readFileSync('docs/delegation.md', 'utf8'));
  const alias = `agent-registry() { "${process.execPath}" "${MAIN}" "$@"; }`;
  const { code, stdout, stderr } = await here.spawn('bash', ['-euo', 'pipefail', '-c', `${alias}\n${script}`])
    .ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(
    /pending +planner +deployer.*is accepted.*Valid.*resources +apps\/\*.*is completed/s,
  );
});

test('a delegation is rejected or revoked, and revoking an agent counts its tasks', async () => {
  const [issuer] = await Promise.all(['lead', 'worker'].map(hire));
  const request = { subject_id: 'worker', scope: { actions: ['deploy:x'] }, task: {} };
  const [first, second] = await Promise.all(
    [0, 1, 2].map(() => node.admin.delegations.issue(request, issuer)),
  );
  const rejected = await here.json(
    `delegation reject ${first.token_id} --as worker --key worker.pem --reason busy`,
  );
  expect(rejected).toMatchObject({ status: 'rejected', reason: 'busy' });
  // A signer without a key must not act as the admin.
  expect((await here.run(`delegation revoke ${second.token_id} --as lead`)).code).toBe(2);
  expect(await here.text(`delegation revoke ${second.token_id} --confirm`)).toMatch(/is revoked.*Confirmed/s);
  expect(await here.run('delegation verify -', { input: second.token })).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('token_revoked'),
  });
  await hire('spare');
  expect(await here.text('revoke worker --no-reassign')).toContain(
    'Pending tasks: 0 reassigned, 1 returned to their delegators, 0 deferred.',
  );
});

test('an open delegation that can never work again is shown as void', async () => {
  const [issuer, middle] = await Promise.all(['first', 'middle', 'last'].map(hire));
  const scope = { actions: ['deploy:x'] };
  const { token_id } = await node.admin.delegations.issue({ subject_id: 'middle', scope }, issuer);
  const child = await node.admin.delegations.issue(
    { subject_id: 'last', scope, parent_token_id: token_id },
    middle,
  );
  const show = `delegation show ${child.token_id}`;
  expect(await here.text(show)).toMatch(/status +pending\nissuer/);
  await node.admin.delegations.revoke(token_id);
  expect(await here.text(show)).toMatch(
    /status +void, although recorded as pending\nvoid because .*is revoked/,
  );
  expect(await here.text('delegation list --subject last')).toMatch(/ void /);
});

test('a confirmed revocation reports the gateways that it waited for', async () => {
  const { key } = await hire('caller');
  const guard = requireAgent({ url: node.url, audience: 'svc' });
  onTestFinished(() => guard.close());
  const service = await here.listen((request, response) => guard(request, response, () => response.end()));
  const agent = await Agent.open({ id: 'caller', key, url: node.url });
  expect((await agent.fetch(service, { audience: 'svc' })).status).toBe(200);
  expect(await here.text('revoke caller --confirm')).toContain("this node's gateways: acknowledged");
  expect((await agent.fetch(service, { audience: 'svc' })).status).toBe(403);
});
