/** Ways to a partner's agents that need no answer from the partner. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../../core/errors.js';
import { parseAgentName } from '../../core/names/names.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink } from '../parts/badges.js';
import { Field, submitting } from '../parts/fields.js';
import { Panel, Problem } from '../parts/frames.js';
import { Paged, Table } from '../parts/table.js';
import { When } from '../parts/time.js';
import { navigate, pathTo } from '../router.js';

function OpenById({ org }: { org: string | undefined }): VNode {
  const home = useOperator().org;
  const [typed, setTyped] = useState('');
  const [error, setError] = useState<string>();
  const open = (): void => {
    try {
      const name = parseAgentName(typed.trim(), org ?? home);
      if (name.org === home) setError(`Add the partner's name, as in ${name.id}@partner.example.`);
      else navigate(pathTo('agents', `${name.id}@${name.org}`));
    } catch (cause) {
      setError(messageOf(cause));
    }
  };
  return (
    <form class="stack" onSubmit={submitting(open)}>
      <Field
        label="Open an agent by its ID"
        hint={`Such as planner@${org ?? 'partner.example'}. You can suspend it here while its node is down.`}
        required
        value={typed}
        set={setTyped}
      />
      <Problem detail={error} />
      <div class="row">
        <button type="submit">Open</button>
      </div>
    </form>
  );
}

/** Those of one partner, or of all. */
export function SuspendedHere({ org }: { org?: string }): VNode {
  const [cursor, setCursor] = useState<string>();
  const query = { org, cursor, limit: BOUNDS.panelRows };
  const page = useLive((api, signal) => api('listSuspensions', { query, signal }), [query]);
  return (
    <Panel title="Suspended here" note="These hold at your organisation, whatever a partner says.">
      <Paged live={page} paging={[cursor, setCursor]}>
        {({ suspensions }) => (
          <Table
            rows={suspensions}
            keyOf={({ agent_id }) => agent_id}
            columns={{
              Agent: ({ agent_id }) => <AgentLink id={agent_id} />,
              Suspended: ({ suspended_at }) => <When at={suspended_at} />,
              Ends: ({ until }) => (until ? <When at={until} parts={2} /> : 'When it is lifted'),
            }}
            empty={<p class="note">No agent of {org ?? 'a partner'} is suspended here.</p>}
          />
        )}
      </Paged>
      <OpenById org={org} />
    </Panel>
  );
}
