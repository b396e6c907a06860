/** What an agent may use here, and why. */
import type { VNode } from 'preact';
import type { Right, Rights } from '../../core/api/replies.js';
import { GrantId, Terms } from '../grants/table.js';
import { useLive } from '../node/live.js';
import { Chips } from '../parts/badges.js';
import { Loaded, Panel } from '../parts/frames.js';
import { Table } from '../parts/table.js';

/** The capabilities that have one source, and so the same limits. */
type RightsRow = Rights['rights'][number] & { capabilities: string[] };

const keyOf = ({ source, grant_id }: Right): string => grant_id ?? source;

function bySource(rights: Right[]): RightsRow[] {
  const rows = new Map<string, RightsRow>();
  for (const right of rights) {
    if (!rows.get(keyOf(right))?.capabilities.push(right.capability))
      rows.set(keyOf(right), { ...right, capabilities: [right.capability] });
  }
  return [...rows.values()];
}

function RightsTable({ rights, can_act, status }: Rights): VNode {
  if (!can_act) return <p class="note">None, because it is {status}.</p>;
  if (rights.length === 0) return <p class="note">None. It may use only what is delegated to it.</p>;
  const sources = {
    capability: 'Its own capabilities',
    grant: 'A grant',
    delegation: 'A delegation',
    claim: <span class="risky">Its own node's claim</span>,
  };
  return (
    <Table<RightsRow>
      rows={bySource(rights)}
      keyOf={keyOf}
      columns={{
        'May use': ({ capabilities }) => <Chips of={capabilities} />,
        Source: ({ source, grant_id }) => (
          <>
            {sources[source]}
            {grant_id && <GrantId of={grant_id} />}
          </>
        ),
        Limits: (right) => <Terms {...right} />,
      }}
    />
  );
}

export function RightsPanel({ id }: { id: string }): VNode {
  const live = useLive((api, signal) => api('getRights', { id, signal }), [id]);
  return (
    <Panel title="Rights here" note="What it may use without showing a delegation.">
      <Loaded live={live}>{(rights) => <RightsTable {...rights} />}</Loaded>
    </Panel>
  );
}
