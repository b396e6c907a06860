import type { VNode } from 'preact';
import type { Grant } from '../../core/api/replies.js';
import { BOUNDS } from '../limits.js';
import { Loaded, Panel } from '../parts/frames.js';
import { Pager, usePanelPaging } from '../parts/table.js';
import { Link } from '../router.js';
import type { GrantChanges } from './changes.js';
import { type GrantList, useActiveGrants } from './reading.js';
import { GrantTable } from './table.js';

interface PanelProps {
  /** The only target that can be meant, if there is just one. */
  to?: string;
  pick(all: GrantList): Grant[];
  none: string;
  changes: GrantChanges;
}

/** The grants in force to one agent, or to those of one partner. */
export function GrantsPanel({ to, pick, none, changes }: PanelProps): VNode {
  const live = useActiveGrants({ to });
  const [cursor, setCursor] = usePanelPaging('grants');
  return (
    <Panel title="Grants" actions={changes.addButton}>
      <Loaded live={live}>
        {(all) => {
          const grants = pick(all);
          const start = Math.max(
            0,
            grants.findIndex(({ grant_id }) => grant_id === cursor),
          );
          const end = start + BOUNDS.panelRows;
          return (
            <>
              {grants.length > 0 && <GrantTable grants={grants.slice(start, end)} remove={changes.remove} />}
              {grants.length === 0 && !all.isPartial && <p class="note">{none}</p>}
              {all.isPartial && (
                <p class="notice warn">
                  Only {all.grants.length} of this node's grants were searched. See{' '}
                  <Link to="grants">all</Link>.
                </p>
              )}
              <Pager cursor={start > 0 ? cursor : undefined} next={grants[end]?.grant_id} go={setCursor} />
            </>
          );
        }}
      </Loaded>
    </Panel>
  );
}
