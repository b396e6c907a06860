/** Stopping a partner: for a while with a pause, or for good by removing it. */
import type { RegistryClient } from '../../client/index.js';
import { ignoring } from '../../core/errors.js';
import { parseOrg } from '../../core/names/names.js';
import { wordFor } from '../../core/remedies.js';
import { withReceipt } from '../audit/receipt.js';
import { type ChangeFlags, confirmedLines } from '../change.js';
import type { Globals } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst } from '../consequences.js';
import { collect, counted, someOf } from '../layout.js';
import { note, show } from '../output.js';

export async function pause(flags: ChangeFlags, org: string): Promise<void> {
  const { confirm, reason } = flags;
  const registry = await connect(flags);
  const peer = await withReceipt(flags.receipt, () => registry.peers.pause(org, { confirm, reason }));
  show(peer, [
    `${peer.org} is paused: its agents, its people and delegations through it are refused here, and open calls are cut.`,
    `Its grants are kept. \`agent-registry peer resume ${peer.org}\` lets it in again.`,
    ...confirmedLines(peer, 'here'),
  ]);
  if (peer.introduces)
    note(`The peers that ${peer.org} has introduced are not paused. It introduces no more.`);
}

export async function resume(flags: ChangeFlags, org: string): Promise<void> {
  const peer = await (await connect(flags)).peers.resume(org, { reason: flags.reason });
  show(peer, [
    peer.notice
      ? `${peer.org} is not paused, but ${wordFor('cli', peer.notice)}`
      : `${peer.org} is not paused, so its grants apply.`,
  ]);
}

export async function remove(flags: Globals & ConsequenceFlags, name: string): Promise<void> {
  const registry = await connect(flags);
  const consequences = await endedByRemoving(registry, parseOrg(name));
  await sayingFirst(consequences, { ...flags, isFinal: true }, async () => {
    const peer = await registry.peers.remove(name);
    show(peer, [`This node no longer trusts ${peer.org}.`]);
  });
}

async function endedByRemoving({ grants, peers }: RegistryClient, org: string): Promise<string[]> {
  // Removal is urgent, so it goes ahead even if the node is too busy to list, or too old to have grants.
  const [all, listed] = await Promise.all([
    collect(grants.list()).catch(ignoring('route_not_found', 'unavailable', 'rate_limited')),
    collect(peers.list()).catch(ignoring('unavailable', 'rate_limited')),
  ]);
  const ended = (all ?? []).filter(({ to }) => to.endsWith(`@${org}`));
  const introduced = (listed ?? []).filter((peer) => peer.introduced_by === org && peer.we_trust);
  const lines: string[] = [];
  if (ended.length > 0)
    lines.push(
      `Removing ${org} ends its ${counted(ended.length, 'grant')} for good, even if it is added again.`,
      `To stop a partner and keep its grants, use \`agent-registry peer pause\`.`,
    );
  if (introduced.length > 0)
    lines.push(
      `The peers that it introduced go too, with their grants: ${someOf(introduced.map((peer) => peer.org))}.`,
    );
  return lines;
}
