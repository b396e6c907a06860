import { keyInUse } from '../agent/decision.js';
import { byKey, differences, invalid, isEmpty, newValues, type Planner } from './planner.js';

const consequenceFor = (id: string): string =>
  `The owner ${id} is locked out, with its people and workloads. Its agents keep running.`;

/** An owner cannot be removed, so pruning disables it. A key or a type that the file leaves out stays as it is. */
export function planOwners(planner: Planner): void {
  const { setup, state } = planner;
  const owners = byKey(state.owners, ({ id }) => id);
  const keys = new Set([...state.owners, ...state.agents].map(({ public_key }) => public_key));

  planner.each(setup.owners, ({ key, entry: { disabled = false, ...entry } }) => {
    const present = owners.get(key);
    const { type, public_key, capabilities } = entry;
    if (present && type && type !== present.type)
      throw invalid('type', `The owner ${key} is a ${present.type}, and that cannot change.`);
    if (public_key && public_key !== present?.public_key) {
      if (keys.has(public_key)) throw invalid('public_key', keyInUse().message);
      keys.add(public_key);
    }
    const isOwnStop = present?.disabled === true && planner.isOwnStop('owner', key, present.updated_at);
    const enables =
      present?.disabled === true && !disabled && planner.mayUndo('owner', key, present.updated_at);
    planner.claim('owner', key, {
      isLive: present?.disabled === false,
      isMade: !present || (enables && isOwnStop),
    });

    if (!present) {
      const change = {
        kind: 'owner',
        key,
        action: 'add',
        fields: differences(undefined, { type, public_key, capabilities, disabled: disabled || undefined }),
      } as const;
      const disable = disabled ? [{ operation: 'updateOwner', id: key, body: { disabled } } as const] : [];
      return planner.step(
        'owners',
        change,
        [{ operation: 'addOwner', body: entry }, ...disable],
        disabled ? 'updated_at' : undefined,
      );
    }
    if (present.disabled && !disabled && !enables) planner.leaveStopped('owner', key, 'disabled');
    const disables = disabled && !present.disabled;
    const fields = differences(present, {
      public_key,
      capabilities,
      ...((enables || disables) && { disabled }),
    });
    if (isEmpty(fields)) return;
    const action = enables ? 'enable' : disables ? 'disable' : 'change';
    planner.step(
      'owners',
      { kind: 'owner', key, action, fields, ...(disables && { consequence: consequenceFor(key) }) },
      [{ operation: 'updateOwner', id: key, body: { ...newValues(fields), revision: present.revision } }],
      disables || (disabled && isOwnStop) ? 'updated_at' : undefined,
    );
  });

  const enabled = byKey(
    state.owners.filter(({ disabled }) => !disabled),
    ({ id }) => id,
  );
  for (const [key, { revision }] of planner.pruned('owner', enabled))
    planner.step(
      'owners',
      { kind: 'owner', key, action: 'disable', fields: {}, consequence: consequenceFor(key) },
      [{ operation: 'updateOwner', id: key, body: { disabled: true, revision } }],
      'updated_at',
    );
}
