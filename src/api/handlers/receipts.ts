/** A receipt for a change that was made earlier. The node keeps none, so it confirms the change again. */
import type { Query } from '../../core/api/operations.js';
import type { Receipt } from '../../core/api/replies.js';
import { fullName } from '../../core/delegation/token.js';
import { quote, RegistryError } from '../../core/errors.js';
import type { Entry } from '../../core/log/entry.js';
import { parseAgentName } from '../../core/names/names.js';
import type { Handlers, Services } from '../call.js';
import { confirm } from './confirmation.js';

/** A deadline can revoke an agent too. */
function stopsAgent({ registry_action, previous_status, new_status }: Entry): boolean {
  const isRevocation = new_status === 'revoked' && previous_status !== 'revoked';
  return isRevocation || registry_action === 'suspend';
}

function found(entry: Entry | undefined, what: string): Entry {
  if (entry) return entry;
  throw new RegistryError('not_found', `The log has no ${what}, so there is no receipt.`);
}

export const receiptHandlers = ({ registry: { context }, federation }: Services) => {
  const { org, log } = context;
  const { receipts } = federation;

  async function entryFor({ seq, agent_id, token_id, grant_id }: Query<'getReceipt'>): Promise<Entry> {
    if (grant_id !== undefined) {
      const isWanted = ({ registry_action }: Entry): boolean => registry_action === 'grant.remove';
      return found(await receipts.entryOf('grant', grant_id, isWanted), `removal of ${quote(grant_id)}`);
    }
    if (token_id !== undefined) {
      const isWanted = ({ registry_action }: Entry): boolean => registry_action === 'delegation.revoke';
      return found(await receipts.entryOf('delegation', token_id, isWanted), `revocation of ${token_id}`);
    }
    if (agent_id !== undefined) {
      const name = parseAgentName(agent_id, org);
      const entry = await (name.org === org
        ? receipts.entryOf('agent', name.id, stopsAgent)
        : receipts.entryOf(
            'local_suspension',
            fullName(name),
            (one) => one.registry_action === 'here.suspend',
          ));
      return found(entry, `recent suspension or revocation of ${quote(agent_id)}`);
    }
    return found(seq !== undefined && seq < log.size ? await log.entry(seq) : undefined, `entry ${seq}`);
  }

  return {
    async getReceipt({ query, onProgress, signal }) {
      // Another replica may have made the change.
      await log.sync();
      const entry = await entryFor(query);
      const reach = /^(here|grant)\./.test(entry.registry_action) ? 'here' : 'everywhere';
      const change = { size: entry.seq + 1, reach, entry: async () => entry } as const;
      return (await confirm(federation, change, { onProgress, signal })).receipt as Receipt;
    },
  } satisfies Partial<Handlers>;
};
