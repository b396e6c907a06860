/** `audit log`: the history, for a person. */
import { leavesText } from '../../core/calls/wording.js';
import { LIMITS } from '../../core/limits.js';
import type { Entry } from '../../core/log/entry.js';
import { particularsOf } from '../../core/log/particulars.js';
import type { Globals } from '../command.js';
import { connect } from '../connection.js';
import { EventColumns, type EventRow } from '../event-lines.js';
import { showNext } from '../output.js';
import { termsOf } from '../views.js';
import { type LogFlags, searchLog } from './search.js';

export async function log(flags: Globals & LogFlags & { limit?: number }): Promise<void> {
  const { audit } = await connect(flags);
  const columns = new EventColumns();
  // A page is measured before any of it is printed, so that its columns line up.
  const page: Entry[] = [];
  const print = async (): Promise<void> => {
    for (const entry of page) columns.fit(rowOf(entry));
    for (const entry of page.splice(0)) await showNext(entry, columns.line(rowOf(entry)));
  };
  let left = flags.limit ?? Infinity;
  try {
    for await (const entry of searchLog(audit, flags)) {
      if (page.push(entry) === LIMITS.pageDefault) await print();
      if (--left === 0) return;
    }
  } finally {
    await print();
  }
}

function rowOf(entry: Entry): EventRow {
  const subject = entry.agent_id ?? entry.records[0]?.id ?? '';
  return { ...entry, type: entry.registry_action, subject, detail: detailOf(entry) };
}

function detailOf({ registry_action: action, records }: Entry): string | undefined {
  const [write] = records;
  if (write?.kind === 'grant') return termsOf(write.value);
  if (write?.kind === 'delegation') {
    const { from, to, capabilities, terms } = particularsOf({ records });
    return [`${from} to ${to}`, capabilities, terms].filter(Boolean).join('; ');
  }
  if (write?.kind === 'local_suspension') {
    const { until } = write.value;
    return action === 'here.suspend' && until ? `here only, until ${until}` : 'here only';
  }
  if (write?.kind === 'peer' && /^peer\.(add|update|introduce)$/.test(action))
    return `${write.value.trust_claims === false ? 'grants only' : 'its claims open doors'}${write.value.share_calls ? "; it sees its agents' calls" : ''}${write.value.share_groups?.length ? `; it learns of the groups ${write.value.share_groups.join(', ')}` : ''}`;
  if (write?.kind === 'consent') {
    const { to, person, capabilities, service, at, until } = write.value;
    return `${to} for ${person}; ${capabilities.join(', ')}; at ${service?.name ?? at}, until ${until}`;
  }
  if (write?.kind === 'app' && action !== 'app.remove') {
    const { client_id, redirect_uris } = write.value;
    return `client ${client_id}${redirect_uris.length > 0 ? `; back to ${redirect_uris.join(' ')}` : ''}`;
  }
  if (write?.kind === 'person') {
    const ended = records.length - 1;
    if (action === 'person.update') return 'another name, or other groups';
    return ended > 0 ? `ends ${ended} ${ended === 1 ? 'consent' : 'consents'}` : undefined;
  }
  if (write?.kind === 'seal') {
    if (action === 'calls.restore') return 'a new tree begins, and records may be lost';
    return `${leavesText(write.value.size)} so far`;
  }
  return undefined;
}
