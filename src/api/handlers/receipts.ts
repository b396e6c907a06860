/** A receipt for a change that was made earlier. The node keeps none, so it confirms the change again. */

import type { MassAction } from '../../core/agent/many.js';
import type { Query } from '../../core/api/operations.js';
import type { Receipt } from '../../core/api/replies.js';
import { mayCall } from '../../core/api/roles.js';
import { fullName } from '../../core/delegation/token.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { type Entry, writesOf } from '../../core/log/entry.js';
import { parseAgentName } from '../../core/names/names.js';
import { CONSENT_ENDINGS } from '../../core/people/consent.js';
import { orgOfPerson } from '../../core/people/names.js';
import { Pacer } from '../../store/pacer.js';
import type { Handlers, Services } from '../call.js';
import { confirm } from './confirmation.js';

/** A deadline can revoke an agent too. */
function stopsAgent({ registry_action, previous_status, new_status }: Entry): boolean {
  const isRevocation = new_status === 'revoked' && previous_status !== 'revoked';
  return isRevocation || registry_action === 'suspend';
}

function isEntryOf(action: MassAction, { registry_action, previous_status, new_status }: Entry): boolean {
  if (action === 'revoke') return new_status === 'revoked' && previous_status !== 'revoked';
  return registry_action === action || registry_action === `here.${action}`;
}

function stopsPerson({ registry_action }: Entry): boolean {
  return registry_action === 'person.suspend' || registry_action === 'person.erase';
}

/** No partner hears of a grant, an app, a suspension here, a pause, or a consent that works only at home. */
function holdsOnlyHere(entry: Entry, home: string): boolean {
  const [family] = entry.registry_action.split('.');
  if (family === 'consent') return writesOf(entry, 'consent').every(({ value }) => value.at === home);
  return (
    family === 'here' || family === 'grant' || family === 'app' || entry.registry_action === 'peer.pause'
  );
}

function found(entry: Entry | undefined, what: string): Entry {
  if (entry) return entry;
  throw new RegistryError('not_found', `The log has no ${what}, so there is no receipt.`);
}

export const receiptHandlers = ({ registry: { context, people }, federation }: Services) => {
  const { org, log } = context;
  const { receipts } = federation;

  async function entryFor(query: Query<'getReceipt'>): Promise<Entry> {
    const { seq, agent_id, token_id, grant_id, consent_id, person } = query;
    if (consent_id !== undefined) {
      const isWanted = (entry: Entry): boolean =>
        CONSENT_ENDINGS.some((each) => each === entry.registry_action);
      return found(await receipts.entryOf('consent', consent_id, isWanted), `end of ${consent_id}`);
    }
    if (person !== undefined) {
      const id = await people.idOf(person);
      const entry = id === undefined ? undefined : await receipts.entryOf('person', id, stopsPerson);
      return found(entry, `recent suspension or erasure of ${quote(person)}`);
    }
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

  /** In the order of the log, each once. */
  async function entriesOf(action: MassAction, agentIds: string[]): Promise<Entry[]> {
    const entries = new Map<number, Entry>();
    const isWanted = (entry: Entry): boolean => isEntryOf(action, entry);
    let bytes = 0;
    for await (const text of new Pacer().each(agentIds)) {
      const name = parseAgentName(text, org);
      const lookUp =
        name.org === org
          ? receipts.entryOf('agent', name.id, isWanted)
          : receipts.entryOf('local_suspension', fullName(name), isWanted);
      const entry = found(await lookUp, `recent entry "${action}" for ${quote(text)}`);
      bytes += JSON.stringify(entry).length;
      if (bytes > LIMITS.receiptBytes)
        throw new RegistryError(
          'limit_reached',
          `Only the first ${entries.size} of these agents fit in one receipt. Name fewer at a time.`,
        );
      entries.set(entry.seq, entry);
    }
    return [...entries.values()].sort((a, b) => a.seq - b.seq);
  }

  return {
    async getJointReceipt({ body, onProgress, signal }) {
      await log.sync();
      const earlier = await entriesOf(body.action, body.agent_ids);
      const reach = earlier.every((each) => holdsOnlyHere(each, org)) ? 'here' : 'everywhere';
      const last = earlier.pop() as Entry;
      const change = { size: last.seq + 1, reach, entry: async () => last, earlier } as const;
      return (await confirm(federation, change, { onProgress, signal })).receipt as Receipt;
    },
    async getReceipt({ query, caller, onProgress, signal }) {
      const isByName = query.person !== undefined && orgOfPerson(query.person) === undefined;
      // The log shows any reader her ID, but not whose it is.
      if (isByName && !mayCall(caller.bearer?.role, 'getPerson'))
        throw new RegistryError(
          'forbidden',
          "A person's name is not for readers. Give her ID, or use an auditor's token.",
        );
      // Another replica may have made the change.
      await log.sync();
      const entry = await entryFor(query);
      const reach = holdsOnlyHere(entry, org) ? 'here' : 'everywhere';
      const change = { size: entry.seq + 1, reach, entry: async () => entry } as const;
      return (await confirm(federation, change, { onProgress, signal })).receipt as Receipt;
    },
  } satisfies Partial<Handlers>;
};
