/** The rules for apps. The node and an auditor both decide here. */
import type { ChangeContext } from '../access/grants.js';
import { quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { type Change, changeOf } from '../log/entry.js';
import { formatTime } from '../time/format.js';
import type { AppRecord } from './records.js';
import type { NewApp } from './requests.js';

type AppSettings = Partial<Pick<AppRecord, 'client_id' | 'redirect_uris'>> & { reason?: string };

/** Whether a client ID is the address of a metadata document. */
export function namesDocument(clientId: string): boolean {
  return clientId.startsWith('https://');
}

export function addApp(asked: NewApp, before: AppRecord | undefined, { actor, now }: ChangeContext): Change {
  const { id, client_id = id, redirect_uris = [], reason } = asked;
  if (before && !before.removed_at)
    throw new RegistryError('already_exists', `The app ${id} exists. Update it, or choose another ID.`);
  const time = formatTime(now);
  const listing = (before?.listing ?? 0) + 1;
  const value = {
    id,
    client_id,
    redirect_uris,
    listing,
    created_at: time,
    updated_at: time,
    removed_at: null,
  };
  return changeOf('app.add', actor, [{ kind: 'app', id, value: requireReachable(value) }], reason);
}

export function updateApp(app: AppRecord, changes: AppSettings, { actor, now }: ChangeContext): Change {
  const { client_id = app.client_id, redirect_uris = app.redirect_uris, reason } = changes;
  const value = requireReachable({ ...app, client_id, redirect_uris, updated_at: formatTime(now) });
  return changeOf('app.update', actor, [{ kind: 'app', id: app.id, value }], reason);
}

export function removeApp(app: AppRecord, { actor, now }: ChangeContext): Change {
  const time = formatTime(now);
  return changeOf('app.remove', actor, [
    { kind: 'app', id: app.id, value: { ...app, updated_at: time, removed_at: time } },
  ]);
}

export function requireApp(id: string, app: AppRecord | undefined): AppRecord {
  if (app && !app.removed_at) return app;
  throw new RegistryError('not_found', `There is no app ${quote(id)}. List the apps to see their IDs.`);
}

export function requireRoomForApp(
  client_id: string,
  others: readonly Pick<AppRecord, 'id' | 'client_id'>[],
): void {
  if (others.length >= LIMITS.apps)
    throw new RegistryError('limit_reached', `A node has at most ${LIMITS.apps} apps. Remove one first.`);
  const twin = others.find((other) => other.client_id === client_id);
  if (twin)
    throw new RegistryError(
      'already_exists',
      `The app ${twin.id} has this client_id. Add the redirects to it.`,
      { field: 'client_id' },
    );
}

export function requireReachable<App extends Pick<AppRecord, 'client_id' | 'redirect_uris'>>(app: App): App {
  if (app.redirect_uris.length > 0 || namesDocument(app.client_id)) return app;
  throw new RegistryError(
    'invalid_request',
    'Give at least one redirect, or a client_id that is the https:// address of a metadata document.',
    { field: 'redirect_uris' },
  );
}
