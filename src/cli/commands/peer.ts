import { type Command, Option } from 'commander';
import type { Peer } from '../../client/index.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { describeRestore } from '../../core/federation/restore-statement.js';
import { parseOrg } from '../../core/names/names.js';
import { wordFor } from '../../core/remedies.js';
import { receiptOption } from '../audit/receipt.js';
import { define, type Globals, listed, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { yesOption } from '../consequences.js';
import { badInput } from '../exit.js';
import { collect } from '../layout.js';
import { note, show } from '../output.js';
import { claimsOf, warnOfClaims } from '../peers/claims.js';
import {
  add,
  adopt,
  fingerprintOption,
  type PolicyFlags,
  partnerUrl,
  policyOf,
  suggestions,
} from '../peers/pairing.js';
import { pause, remove, resume } from '../peers/stopping.js';
import { describeEvidence, describePeer, feedOf } from '../peers/view.js';
import { showList } from '../views.js';

export function addCommand(program: Command): void {
  const peer = define(program, 'peer', 'Manage trust in partners', [
    'peer add https://registry.globex.example',
  ]);
  withPolicy(
    define(peer, 'add <url>', 'Trust a partner; it takes effect once the partner adds you too', [
      'peer add https://registry.globex.example --grants-only --share-calls',
      "peer add https://registry.globex.example --fingerprint sha256:9c1e… --share 'deploy:*'",
    ])
      .addOption(fingerprintOption())
      .addOption(
        parsed('--org <name>', "the partner's name; with --fingerprint, it may be offline", parseOrg),
      ),
  ).action(run(add));
  define(peer, 'list', 'List the peers', ['peer list']).action(run(list));
  define(peer, 'status [org]', 'Show trust, feed, lease, clock and the last error', [
    'peer status globex.example',
  ]).action(run(status));
  withPolicy(
    define(peer, 'update <org>', "Change a peer's address or policy", [
      'peer update globex.example --grants-only',
      'peer update globex.example --accept deploy:staging --no-publish',
    ]).option('--peer-url <url>', "the peer's new address"),
  ).action(run(update));
  define(peer, 'pause <org>', "Refuse and cut all of a partner's callers, and keep its grants", [
    'peer pause globex.example --confirm',
  ])
    .option('--confirm', "wait until none of this node's replicas and guards lets it in")
    .addOption(receiptOption())
    .option('--reason <text>', 'why, for the audit log')
    .action(run(pause));
  define(peer, 'resume <org>', 'End a pause', ['peer resume globex.example'])
    .option('--reason <text>', 'why, for the audit log')
    .action(run(resume));
  define(peer, 'remove <org>', 'Withdraw trust from a peer, and end its grants for good', [
    'peer remove globex.example',
  ])
    .addOption(yesOption())
    .action(run(remove));
  define(
    peer,
    'suspensions [org]',
    "List partners' agents that are suspended here, even while they are down",
    ['peer suspensions globex.example'],
  ).action(run(suspensions));
  define(peer, 'evidence <org>', 'Print the evidence against a quarantined peer', [
    'peer evidence globex.example > evidence.json',
  ]).action(run(evidence));
  define(peer, 'readmit <org>', "End a quarantine, and accept the peer's history as it now stands", [
    "peer readmit globex.example --reason 'restored from a backup; confirmed with its operator'",
  ])
    .requiredOption('--reason <text>', 'what your review found, for the audit log')
    .action(run(readmit));
  define(peer, 'suggestions', 'List the anchors that your partners publish', ['peer suggestions']).action(
    run(suggestions),
  );
  withPolicy(
    define(peer, 'adopt <org>', 'Trust an anchor that a partner suggests', ['peer adopt initech.example'])
      .addOption(fingerprintOption())
      .addOption(parsed('--from <org>', 'the partner whose suggestion to take', parseOrg)),
  ).action(run(adopt));
}

function withPolicy(command: Command): Command {
  return command
    .addOption(listed('--share <pattern>', 'capabilities whose agents it sees; * at first, or none'))
    .addOption(
      listed('--accept <pattern>', 'capabilities of its agents that are believed; * at first, or none'),
    )
    .addOption(
      new Option('--grants-only', 'its agents may use only what you grant them').conflicts('trustClaims'),
    )
    .option('--trust-claims', 'the capabilities that it gives its agents open doors here, as at first')
    .option('--share-calls', "show it the records of its own agents' calls here")
    .option('--no-share-calls', 'show it no calls, as at first')
    .addOption(
      listed(
        '--share-groups <group>',
        'a group of your people that it may learn of; a prefix ends in *; none at first',
      ),
    )
    .addOption(
      listed(
        '--witnesses <who>',
        "who else must see the same log: a partner, a server's verifier key, or none",
      ),
    )
    .option('--require-witnesses', "refuse its agents while a witness's view is missing")
    .option('--no-require-witnesses', 'only raise an alert then, as at first')
    .option('--publish', 'show its anchor to your other partners')
    .option('--no-publish', 'keep its anchor to yourself, as at first')
    .option('--introduces <names>', 'pair with the anchors that it publishes, such as *.consortium.example')
    .option('--no-introduces', 'take no introductions from it, as at first');
}

async function list(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  const peers = await showList('peers', registry.peers.list(), 'There are no peers.', {
    peer: ({ org }) => org,
    state: ({ state, paused_at }) => (paused_at ? `${state}, paused` : state),
    feed: feedOf,
    url: ({ url }) => url,
    fingerprint: ({ fingerprint }) => fingerprint,
    claims: (peer) => (peer.we_trust ? claimsOf(peer) : null),
  });
  for (const { notice } of peers) if (notice) note(wordFor('cli', notice));
  warnOfClaims(peers);
}

async function status(flags: Globals, org?: string): Promise<void> {
  const registry = await connect(flags);
  if (org !== undefined) return showPeer(await registry.peers.get(org));
  const peers = await collect(registry.peers.list());
  show(
    { peers },
    peers.length > 0 ? peers.flatMap((peer) => [...describePeer(peer), '']) : ['There are no peers.'],
  );
  warnOfClaims(peers);
}

function showPeer(peer: Peer): void {
  show(peer, describePeer(peer));
  warnOfClaims([peer]);
}

async function update(flags: PolicyFlags & { peerUrl?: string }, org: string): Promise<void> {
  const changes = { url: flags.peerUrl, ...policyOf(flags) };
  if (Object.values(changes).every((value) => value === undefined)) {
    throw badInput("Name something to change. The peer's address is --peer-url.");
  }
  const registry = await connect(flags);
  const url = changes.url && (await partnerUrl(registry, changes.url));
  showPeer(await registry.peers.update(org, { ...changes, url }));
}

async function suspensions(flags: Globals, org?: string): Promise<void> {
  const { peers } = await connect(flags);
  await showList('suspensions', peers.suspensions({ org }), "No partner's agent is suspended here.", {
    agent: ({ agent_id }) => agent_id,
    since: ({ suspended_at }) => suspended_at,
    until: ({ until }) => until,
  });
}

function quarantineOf(peer: Peer): NonNullable<Peer['quarantine']> {
  if (peer.quarantine) return peer.quarantine;
  throw new RegistryError('invalid_transition', `${peer.org} is ${peer.state}, not quarantined.`);
}

async function evidence(flags: Globals, org: string): Promise<void> {
  const { evidence: found } = quarantineOf(await (await connect(flags)).peers.get(org));
  show(found, JSON.stringify(found, null, 2).split('\n'));
}

async function readmit(flags: Globals & { reason: string }, org: string): Promise<void> {
  if (flags.reason.trim() === '') throw badInput('--reason must say what your review found.');
  const { peers } = await connect(flags);
  const peer = await peers.get(org);
  const { at, evidence: found } = quarantineOf(peer);
  const { verifyEvidence } = await import('../../core/federation/evidence.js');
  try {
    note(`Quarantined at ${at}.`, ...describeEvidence(verifyEvidence(found, peer.fingerprint)));
  } catch (error) {
    // The evidence may no longer verify, if a new root has disowned its key. The peer can still be readmitted.
    note(`Quarantined at ${at}.`, `warning: ${messageOf(error)}`);
  }
  note(describeRestore(peer.org, peer.restore));
  const readmitted = await peers.readmit(org, flags.reason);
  show(readmitted, [`${readmitted.org} is readmitted. Its agents that were seen revoked stay revoked.`]);
}
