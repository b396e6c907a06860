import type { App } from '../api/replies.js';
import { requireReachable, requireRoomForApp } from '../people/app.js';
import { byKey, differences, isEmpty, newValues, type Planner } from './planner.js';

/** Returns the IDs of the apps that will stand. */
export function planApps(planner: Planner): Set<string> {
  const { setup, state } = planner;
  const apps = byKey(state.apps, ({ id }) => id);
  const live = byKey(
    state.apps.filter(({ removed_at }) => !removed_at),
    ({ id }) => id,
  );
  const pruned = new Map(planner.pruned('app', live));
  const standing: Pick<App, 'id' | 'client_id'>[] = [...live.values()].filter(
    ({ id }) => !setup.apps.has(id) && !pruned.has(id),
  );

  planner.each(setup.apps, ({ key, entry }) => {
    const { client_id = key, redirect_uris = [], reason } = entry;
    const present = apps.get(key);
    const adds = !present || (present.removed_at !== null && planner.mayUndo('app', key, present.removed_at));
    planner.claim('app', key, { isLive: live.has(key), isMade: adds });
    const fields = differences(live.get(key), requireReachable({ client_id, redirect_uris }));
    if (!adds && !live.has(key)) return planner.leaveStopped('app', key, 'removed');
    requireRoomForApp(client_id, standing);
    standing.push({ id: key, client_id });
    if (adds)
      planner.step('apps', { kind: 'app', key, action: 'add', fields }, [
        { operation: 'addApp', body: entry },
      ]);
    else if (!isEmpty(fields))
      planner.step('changed apps', { kind: 'app', key, action: 'change', fields }, [
        {
          operation: 'updateApp',
          id: key,
          body: { ...newValues(fields), reason, revision: present.revision },
        },
      ]);
  });

  for (const key of pruned.keys())
    planner.step(
      'old apps',
      {
        kind: 'app',
        key,
        action: 'remove',
        fields: {},
        consequence: `Every consent to the app ${key} ends for good.`,
      },
      [{ operation: 'removeApp', id: key }],
      'removed_at',
    );
  return new Set(standing.map(({ id }) => id));
}
