import { cpSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PrivateKey, type Receipt, signMessage } from '../../client/index.js';
import { parseNote } from '../../core/log/checkpoint.js';
import { EXIT } from '../exit.js';
import { say } from '../output.js';
import { termsOf } from '../views.js';
import { runCommand } from './child.js';
import { type Cast, PLANNER, tellHiring } from './hiring.js';
import { checkIncident, tellIncident } from './incident.js';
import { keepRunning } from './keep.js';
import { claim, eventually, FailedClaim, heading, refusalOf } from './narrator.js';
import { Network } from './network.js';
import type { NodeProcess } from './node-process.js';

const DEPLOY_BOT = 'deploy-bot@globex.example';
const MONITOR_BOT = 'monitor-bot@globex.example';
const LEDGER_BOT = 'ledger-bot@initech.example';

interface DemoState extends Cast {
  backup: string;
  receipt?: Receipt;
}

export async function runDemo(keep = false): Promise<void> {
  const network = new Network();
  say(
    'Three organisations each run a node. Every node, guard and A2A agent here is a process of its own.',
    'Each "ok" is checked as it is printed.',
  );
  try {
    const stage: DemoState = {
      network,
      acme: network.node('acme.example'),
      globex: network.node('globex.example'),
      keys: new Map(),
      backup: join(network.folder, 'backup'),
    };
    for (const step of [register, pair, tellHiring, resolve, refuseUnpairedNode]) await step(stage);
    // The rest would leave a quarantined network, with little left to try.
    if (keep) await keepRunning(network, stage.keys.get(PLANNER) as PrivateKey);
    await tellIncident(stage);
    await network.stopOthers();
    for (const step of [revoke, confirm, catchRewrite, checkReceipt, checkIncident]) await step(stage);
  } catch (error) {
    if (!(error instanceof FailedClaim)) throw error;
    process.exitCode = EXIT.checkFailed;
  } finally {
    await network.close();
  }
  say('', 'The nodes are stopped, and their data is removed. To run your own: agent-registry serve');
}

async function register({ network, keys }: DemoState): Promise<void> {
  heading('Each organisation registers its own agents, each with its own key.');
  await Promise.all(network.nodes.map((node) => node.start()));
  for (const { org, agents } of network.organisations) {
    const node = network.node(org);
    for (const entry of agents) {
      const key = PrivateKey.generate();
      keys.set(`${entry.agent_id}@${org}`, key);
      const { agent_id, capabilities, can_act } = await node.admin.register(entry, { key });
      claim(`${org}, at ${node.url}, has ${agent_id}, which may ${capabilities.join(', ')}.`, can_act);
    }
  }
}

async function pair({ network, acme, globex, backup }: DemoState): Promise<void> {
  heading('The operators exchange fingerprints: Acme with Globex, and Globex with Initech.');
  const before = await refusalOf(acme.admin.get(DEPLOY_BOT));
  claim(`Until then, Acme refuses to vouch for ${DEPLOY_BOT}.`, before === 'peer_not_trusted');
  const links = network.organisations.flatMap(({ org, partners }) =>
    partners.map((partner) => [network.node(org), network.node(partner)] as const),
  );
  for (const [node, { org, url, fingerprint }] of links)
    await node.admin.peers.add({ org, url, fingerprint, trust_claims: false });
  for (const [node, partner] of links) {
    const trusted = await eventually(
      async () => (await node.admin.peers.get(partner.org)).state === 'trusted',
    );
    claim(`${node.org} trusts ${partner.org} (${partner.fingerprint.slice(0, 19)}…).`, trusted);
  }
  for (const { org, grants } of network.organisations) {
    for (const asked of grants) {
      const grant = await network.node(org).admin.grants.add(asked);
      claim(
        `${org} takes no partner's word for rights, and grants ${termsOf(grant)}.`,
        grant.status === 'active',
      );
    }
  }
  await globex.stop();
  cpSync(globex.data, backup, { recursive: true });
  await globex.start();
  claim(
    'Globex stops, takes a backup, and is back. The backup will matter later.',
    await follows(acme, globex),
  );
}

/** Whether `node` comes to follow the feed of `partner`, and to have checked the whole of its log. */
function follows(node: NodeProcess, partner: NodeProcess): Promise<boolean> {
  return eventually(async () => {
    const { feed } = await node.admin.peers.get(partner.org);
    return feed.live && feed.log_size === parseNote(await partner.admin.audit.checkpoint()).size;
  });
}

async function resolve({ acme, keys }: DemoState): Promise<void> {
  heading(`Acme asks its own node about ${DEPLOY_BOT}.`);
  const key = keys.get(DEPLOY_BOT) as PrivateKey;
  const first = await acme.admin.get(DEPLOY_BOT);
  claim(
    'The first time is a cache miss: the node sends a signed query, and learns that the agent is active.',
    first.resolved?.cache === 'miss' && first.status === 'active' && first.public_key === key.publicKey,
  );
  const second = await acme.admin.get(DEPLOY_BOT);
  claim('The second time is a cache hit.', second.resolved?.cache === 'hit' && second.can_act);
  const verdict = await acme.admin.verify(signMessage(DEPLOY_BOT, key, { deploy: 'staging' }));
  claim('A message that deploy-bot signed verifies at Acme.', verdict.valid);
  const { rights } = await acme.admin.rights(DEPLOY_BOT);
  claim(
    "It may deploy:staging at Acme, by Acme's grant and not by Globex's claim.",
    rights.map(({ capability, source }) => `${capability} ${source}`).join() === 'deploy:staging grant',
  );
}

async function refuseUnpairedNode({ acme, globex }: DemoState): Promise<void> {
  heading('A friend of a friend is a stranger.');
  const known = await eventually(async () => (await refusalOf(globex.admin.get(LEDGER_BOT))) === undefined);
  claim(`Globex resolves ${LEDGER_BOT}.`, known);
  const refusal = await refusalOf(acme.admin.get(LEDGER_BOT));
  claim('Acme refuses to, because it never chose to trust Initech.', refusal === 'peer_not_trusted');
}

async function revoke({ acme, globex, keys }: DemoState): Promise<void> {
  heading('Globex revokes deploy-bot, which Acme has in its cache.');
  await globex.admin.revoke('deploy-bot', { reason: 'Its key leaked.' });
  const start = performance.now();
  const reported = await eventually(async () => (await acme.admin.get(DEPLOY_BOT)).status === 'revoked');
  claim(`Acme says "revoked" ${Math.ceil(performance.now() - start)} ms after Globex's reply.`, reported);
  const verdict = await acme.admin.verify(signMessage(DEPLOY_BOT, keys.get(DEPLOY_BOT) as PrivateKey, {}));
  claim("Acme now rejects the agent's messages.", verdict.reason === 'agent_revoked');
}

async function confirm(stage: DemoState): Promise<void> {
  const { acme, globex } = stage;
  heading('Globex revokes monitor-bot too, and this time waits until its partners confirm.');
  claim('Beforehand, Acme vouches for it.', (await acme.admin.get(MONITOR_BOT)).can_act);
  const { partners = [], receipt } = await globex.admin.revoke(
    'monitor-bot',
    { reason: 'Retired.' },
    { confirm: true },
  );
  const next = await acme.admin.get(MONITOR_BOT);
  const acknowledged = partners.filter(({ state }) => state === 'acknowledged').map(({ org }) => org);
  claim(`The revocation is acknowledged by ${acknowledged.join(' and ')}.`, acknowledged.includes(acme.org));
  claim('The very next lookup at Acme says "revoked".', next.status === 'revoked');
  stage.receipt = receipt;
}

function checkReceipt({ acme, globex, receipt }: DemoState): void {
  heading("An auditor is handed the receipt of monitor-bot's revocation.");
  const pins = ['--fingerprint', globex.fingerprint, '--partner', `${acme.org}=${acme.fingerprint}`];
  const altered = { ...receipt, entry: { ...receipt?.entry, reason: 'Nothing happened.' } };
  claim('A copy with another reason fails.', !passesAudit(altered, '--receipt', '-', ...pins));
  claim(
    "The receipt verifies with no network: the revocation was in Globex's log, and Acme signed that it applied it.",
    passesAudit(receipt, '--receipt', '-', ...pins),
  );
}

function passesAudit(file: unknown, ...flags: string[]): boolean {
  return runCommand(['audit', 'verify', ...flags], JSON.stringify(file)).passed;
}

async function catchRewrite({ acme, globex, backup }: DemoState): Promise<void> {
  heading('Globex rewrites its past: it restores the backup, from before the revocations.');
  claim("Beforehand, Acme has checked the whole of Globex's log.", await follows(acme, globex));
  await globex.stop();
  rmSync(globex.data, { recursive: true });
  renameSync(backup, globex.data);
  await globex.start();
  const isRevoked = async (): Promise<boolean> => (await globex.admin.get('deploy-bot')).status === 'revoked';
  claim(
    'Nobody tells Globex, but its partners give back its own signed proofs, and it revokes deploy-bot again.',
    await eventually(isRevoked),
  );

  const caught = await eventually(
    async () => (await acme.admin.peers.get(globex.org)).state === 'quarantined',
  );
  claim('Acme notices that the log no longer extends what it saw, and quarantines Globex.', caught);
  const refusal = await refusalOf(acme.admin.get(DEPLOY_BOT));
  claim(`Acme does not vouch for ${DEPLOY_BOT}.`, refusal === 'peer_not_trusted');

  const { quarantine } = await acme.admin.peers.get(globex.org);
  await Promise.all([acme.stop(), globex.stop()]);
  claim(
    `With both nodes off, \`audit verify\` proves the ${quarantine?.evidence.kind} from Globex's own signatures.`,
    passesAudit(quarantine?.evidence, '--evidence', '-', '--fingerprint', globex.fingerprint),
  );
}
