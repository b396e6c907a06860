import { validate } from '../api/fields.js';
import type { Change, Entry } from '../log/entry.js';
import type { RecordSource } from '../records.js';
import { addGrant, endGrant, GrantRequest } from './grants.js';
import { endSuspensionHere, suspendHere } from './local-suspension.js';

/** The records that an entry about a grant or a local suspension should have written. Undefined if it should not be there. */
export async function decideAccessAgain(
  entry: Entry,
  org: string,
  source: RecordSource,
): Promise<Change | undefined> {
  const occasion = { org, actor: entry.authenticated_as, now: Date.parse(entry.timestamp) };
  const [write] = entry.records;
  const isByAdmin = occasion.actor !== 'node';
  if (write?.kind === 'grant') {
    const before = await source.get('grant', write.id);
    if (before) return endGrant(before, occasion);
    return isByAdmin
      ? addGrant(write.id, validate(GrantRequest, entry.request?.body), occasion, source)
      : undefined;
  }
  if (write?.kind !== 'local_suspension') return undefined;
  const { until, ended_at } = write.value;
  if (ended_at !== null) return endSuspensionHere(await source.get('local_suspension', write.id), occasion);
  return isByAdmin
    ? suspendHere(write.id, until === null ? undefined : Date.parse(until), occasion, source)
    : undefined;
}
