/** A node is backed up, revokes agents, dies, and comes back from the backup while the network is at its worst. */

import { PRESENCE_KIND } from '../../src/replicas/presence.js';
import { Notes } from '../../src/store/notes.js';
import { HEALING_MS } from './agreement.js';
import type { Agent } from './cast.js';
import { copyOf } from './disks.js';
import type { Host } from './host.js';
import { markRestored } from './product.js';
import { judgeReceipt } from './receipts.js';
import { requireNoQuarantine } from './split-view.js';
import { pairNodes } from './story.js';
import type { World } from './world.js';

/** The longest backoff between two attempts to ask a partner, and time for a lost one to end. */
const LEARNING_MS = 2 * HEALING_MS;

export async function tellRestore(world: World) {
  const { hosts, dice, network, cast, time, ledger } = world;
  await pairNodes(world);
  const home = dice.pick(hosts);
  const partners = hosts.filter((host) => host !== home);
  const [old, bystander] = cast.agents.filter((agent) => agent.home === home);
  const later = await cast.register(home);
  const backup = await copyOf(world, home.disk);

  // Only the keeper is sure to see the revocations.
  const keeper = dice.pick(partners);
  network.faulty = true;
  for (const partner of partners) if (partner !== keeper && dice.chance(0.5)) cut(world, home, partner);
  if (dice.chance(0.3)) await home.rollOver('key');
  if (dice.chance(0.3)) await home.admin.recover(old.id, {}, { newKey: world.newKey() });
  await home.admin.suspend(bystander.id);
  const [newcomer, namesake] = [await cast.register(home), await cast.register(home)];
  for (const agent of [old, newcomer, namesake]) await revokeInSightOf(world, keeper, agent);
  await relabelProof(world, keeper, old, bystander);

  if (dice.chance(0.7)) await answerLate(world, home, keeper);

  const formerLeasesEnd = time.now + home.serving.leaseMs;
  await home.stop('crash');
  home.disk = backup;
  // Otherwise the folder was copied back, and only a partner can tell the node so.
  // Every fourth seed has the case in which only the announcement holds confirmations back.
  const isBare = world.seed % 4 === 1;
  const isAnnounced = (dice.chance(0.7) && world.seed % 4 !== 0) || isBare;
  ledger.count(isAnnounced ? 'restore announced' : 'restore unannounced');
  if (isAnnounced) await markRestored(backup, { now: home.now(), formerLeaseMs: home.longestLeaseMs });
  const isCutOff = dice.chance(0.6) || isBare;
  if (isCutOff) for (const partner of partners) cut(world, home, partner);
  // A node that is rebuilt from an export has no note of who held its leases.
  if (isAnnounced && isCutOff) {
    const presences = new Notes(backup, PRESENCE_KIND);
    for await (const [id, , version] of presences.all()) await presences.remove(id, version);
  }
  await home.start();
  const healed = time.sleep(dice.between(3000, 9000)).then(() => network.cuts.clear());

  // It does not wait for the registration below, which can outlast the former leases.
  const confirmed = isAnnounced && confirmSoonest(world, later, formerLeasesEnd);

  // Another agent takes an ID whose revocation the node has yet to learn back.
  const entry = { agent_id: namesake.id, owner: 'platform' };
  const isReused =
    isCutOff &&
    (await home.admin.register(entry, { key: world.newKey() }).then(Boolean, ifCode('agent_exists')));
  if (isReused) ledger.count('ID reused');
  await Promise.all([confirmed, healed]);
  network.faulty = false;

  await requireRevoked(world, isReused ? [old, newcomer] : [old, newcomer, namesake]);
  await untilHeardOut(world, home);
  // Time for each partner to see the rollback, and to be asked again.
  await time.sleep(10_000);
  if (isAnnounced && (await home.admin.lastRestore()).noticed_by)
    ledger.violate('restore: counted twice', `${home.org} waits out its former leases again`);
  for (const { id } of isReused ? [bystander, namesake] : [bystander])
    if ((await home.admin.get(id)).status === 'revoked') ledger.violate('restore: wrongly revoked', id);
  if ((await keeper.admin.peers.get(home.org)).quarantine) ledger.count('quarantined after a restore');
  await requireNoQuarantine(world, home);
}

const ifCode =
  (...codes: string[]) =>
  (error) =>
    codes.includes(error.code) ? undefined : Promise.reject(error);

function cut({ network }: World, one: Host, other: Host) {
  network.cuts.add(`${one.name} ${other.name}`).add(`${other.name} ${one.name}`);
}

async function revokeInSightOf({ time }: World, partner: Host, agent: Agent) {
  await agent.home.admin.revoke(agent.id);
  const read = () =>
    partner.admin.get(agent.name).catch(ifCode('peer_unavailable', 'peer_answer_invalid', 'agent_not_found'));
  while ((await read())?.status !== 'revoked') await time.sleep(300);
}

/** One more entry is lost, whose news reaches the partner only after the restore. */
async function answerLate({ network, cast, time, ledger }: World, home: Host, partner: Host) {
  await time.sleep(100);
  network.slowMs.set(`${home.name} ${partner.name}`, 4000);
  await cast.register(home);
  await time.sleep(100);
  network.slowMs.clear();
  ledger.count('answer from the former self');
}

/** A dishonest partner passes the proof of one revocation off as that of another agent. */
async function relabelProof({ ledger }: World, partner: Host, revoked: Agent, victim: Agent) {
  const [kind, { org, fingerprint }] = ['note:revocation', revoked.home.anchor];
  const kept = JSON.parse((await partner.disk.get(kind, `${org}/${fingerprint}/${revoked.id}`)).json);
  const revocation = { ...kept.revocation, agent_id: victim.id, public_key: victim.key.publicKey };
  const [id, json] = [`${org}/${fingerprint}/${victim.id}`, JSON.stringify({ ...kept, revocation })];
  if (await partner.disk.putNotes([{ kind, id, json, due: null, expected: undefined }]))
    ledger.count('proof relabelled');
}

/** Asks again as often as it is told to. */
async function confirmSoonest(world: World, { home, id }: Agent, formerLeasesEnd: number) {
  const { time, ledger } = world;
  const askedAt = time.now;
  for (;;) {
    const reply = await home.admin.revoke(id, {}, { confirm: true }).catch(ifCode('not_confirmed'));
    if (reply) {
      judgeReceipt(world, home, reply);
      break;
    }
    if (time.now - askedAt > LEARNING_MS) return ledger.violate('restore: never confirms', home.org);
    await time.sleep(200);
  }
  ledger.count('confirmed after a restore');
  if (time.now < formerLeasesEnd)
    ledger.violate('restore: confirmation', `${formerLeasesEnd - time.now} ms early`);
  else if (askedAt < formerLeasesEnd) ledger.count('confirmation put off');
}

async function requireRevoked({ time, ledger }: World, agents: Agent[]) {
  const end = time.now + LEARNING_MS;
  for (const { home, id } of agents) {
    while ((await home.admin.get(id).catch(ifCode('agent_not_found')))?.status !== 'revoked') {
      if (time.now > end) return ledger.violate('restore: revived', id);
      await time.sleep(1000);
    }
    ledger.count('revoked again');
  }
}

/** Until nothing that a partner gives back can still arrive. */
async function untilHeardOut({ time, ledger }: World, home: Host) {
  const end = time.now + LEARNING_MS;
  const isOpen = ({ state }) => state !== 'answered';
  while ((await home.admin.lastRestore())?.partners.some(isOpen) !== false) {
    if (time.now > end)
      return ledger.violate('restore: unheard', JSON.stringify(await home.admin.lastRestore()));
    await time.sleep(1000);
  }
}
