/** Plays the two operators: starts and pairs their nodes, starts the agents, and revokes one of them. */
import { execFile, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createNode } from 'agent-registry';
import { PrivateKey, RegistryClient } from 'agent-registry/client';
import { startService } from './acme-service.js';
import { deploy, finishTasks, startDeployer } from './globex-agent.js';

interface Organisation {
  anchor: { org: string; url: string; fingerprint: string };
  admin: RegistryClient;
  ownerKey: PrivateKey;
}

if (spawnSync('python3', ['-c', 'import agent_registry']).status !== 0) {
  console.error(
    'This example needs python3 with the Python client. Install it with: ' +
      'python3 -m venv .venv && . .venv/bin/activate && pip install ./clients/python',
  );
  process.exit(1);
}

const ACME_AGENT = fileURLToPath(new URL('../../handover/acme_agent.py', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'agent-registry-example-'));
const running: { close(): Promise<void> }[] = [];
// These nodes are new, so a token that is meant for another must not be sent to them.
delete process.env.AGENT_REGISTRY_TOKEN;
delete process.env.AGENT_REGISTRY_TOKEN_FILE;

async function startOrganisation(org: string): Promise<Organisation> {
  const data = join(folder, org);
  const node = await createNode({ org, data, port: 0 });
  running.push(node);
  const admin = new RegistryClient({ url: node.url, token: readFileSync(join(data, 'admin-token'), 'utf8') });
  const ownerKey = PrivateKey.generate();
  await admin.owners.add({ id: 'platform', public_key: ownerKey.publicKey, capabilities: ['deploy:*'] });
  return { anchor: { org, url: node.url, fingerprint: node.fingerprint }, admin, ownerKey };
}

/** As `peer add --grants-only` does: neither takes the other's word for what an agent may do. */
async function pair(a: Organisation, b: Organisation): Promise<void> {
  await a.admin.peers.add({ ...b.anchor, trust_claims: false });
  await b.admin.peers.add({ ...a.anchor, trust_claims: false });
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(20)) {
    const peers = await Promise.all([a.admin.peers.get(b.anchor.org), b.admin.peers.get(a.anchor.org)]);
    if (peers.every(({ feed }) => feed.live)) return;
  }
  throw new Error('The nodes did not pair.');
}

async function runAcmeAgent({ anchor }: Organisation, ...args: string[]): Promise<void> {
  const { stdout } = await promisify(execFile)('python3', [ACME_AGENT, ...args], {
    cwd: folder,
    env: { ...process.env, AGENT_REGISTRY_URL: anchor.url },
    timeout: 60_000,
  });
  process.stdout.write(stdout);
}

try {
  const acme = await startOrganisation('acme.example');
  const globex = await startOrganisation('globex.example');
  await pair(acme, globex);
  // Globex takes a task from a partner's agent only under a grant. At Acme, the delegation is the right.
  await globex.admin.grants.add({ to: 'release-bot@acme.example', capabilities: ['deploy:staging'] });
  const { token } = await acme.admin.tokens.create('deploys', 'guard');
  const service = await startService(acme.anchor.url, token);
  running.push(service);
  writeFileSync(join(folder, 'owner.pem'), acme.ownerKey.toPem(), { mode: 0o600 });
  writeFileSync(join(folder, 'agent.pem'), PrivateKey.generate().toPem(), { mode: 0o600 });

  const first = await startDeployer('deploy-bot', globex.anchor.url, globex.ownerKey);
  await runAcmeAgent(acme, 'delegate', service.url);
  const [task] = await first.tasks();
  if (!task) throw new Error('No task reached Globex.');
  await first.accept(task);
  console.log(`${first.id} calls Acme: ${(await deploy(first, task)).status}`);

  const replacement = await startDeployer('deploy-bot-2', globex.anchor.url, globex.ownerKey);
  const reply = await globex.admin.revoke('deploy-bot', { reason: 'Its key leaked.' }, { confirm: true });
  console.log(`Globex revokes deploy-bot. pending_tasks_reassigned: ${reply.pending_tasks_reassigned}`);
  const refusal = await deploy(first, task);
  console.log(
    `${first.id} calls again: ${refusal.status} ${((await refusal.json()) as { code: string }).code}`,
  );

  await finishTasks(replacement);
  await runAcmeAgent(acme, 'report');
} finally {
  for (const part of running.reverse()) await part.close();
  rmSync(folder, { recursive: true, force: true });
}
