import type { Adapter, AdapterPayload } from 'oidc-provider';

/** Storage for `oidc-provider`. Its own memory adapter would forget all but the last 1,000 items. */
export function adapter(): Adapter {
  const held = new Map<string, AdapterPayload>();
  const unused = async (): Promise<undefined> => undefined;
  return {
    upsert: async (id, payload) => void held.set(id, payload),
    find: async (id) => held.get(id),
    ...{
      findByUserCode: unused,
      findByUid: unused,
      consume: unused,
      destroy: unused,
      revokeByGrantId: unused,
    },
  };
}
