import type { ChangeContext } from '../access/grants.js';
import { readActor } from '../agent/actors.js';
import type { Change, Entry } from '../log/entry.js';
import type { RecordSource } from '../records.js';
import { addApp, removeApp, requireApp, updateApp } from './app.js';
import { addConsent, endConsent } from './consent.js';
import { notePerson, PERSON_CHANGES } from './person.js';
import type { AppRecord, ConsentRecord } from './records.js';

/** What an entry about a person, an app or a consent should have written. Undefined if it should not be there. */
export async function decidePeopleAgain(
  entry: Entry,
  org: string,
  source: RecordSource,
): Promise<Change | undefined> {
  const context = { org, actor: entry.authenticated_as, now: Date.parse(entry.timestamp) };
  const { registry_action: action } = entry;
  const [write] = entry.records;
  if (write?.kind === 'app') return decideApp(action, write.value, context, source);
  if (write?.kind === 'consent') return decideConsent(action, write.value, context, source);
  if (write?.kind !== 'person') return undefined;
  const before = await source.get('person', write.id);
  if (context.actor === 'node') return notePerson(write.id, before, context);
  const change = Object.entries(PERSON_CHANGES).find(([verb]) => action === `person.${verb}`)?.[1];
  return before && change?.(before, context, source);
}

async function decideApp(
  action: string,
  app: AppRecord,
  context: ChangeContext,
  source: RecordSource,
): Promise<Change> {
  const before = await source.get('app', app.id);
  if (action === 'app.add') return addApp(app, before, context);
  const standing = requireApp(app.id, before);
  return action === 'app.update' ? updateApp(standing, app, context) : removeApp(standing, context);
}

async function decideConsent(
  action: string,
  consent: ConsentRecord,
  context: ChangeContext & { actor: string },
  source: RecordSource,
): Promise<Change | undefined> {
  if (action === 'consent.add') return addConsent(consent, context, source);
  const before = await source.get('consent', consent.consent_id);
  const isByAnother = readActor(context.actor).kind === 'person' && context.actor !== before?.person;
  if (!before || isByAnother) return undefined;
  return endConsent(before, action === 'consent.expire' ? 'expired' : 'revoked', context, source);
}
