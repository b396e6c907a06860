/** Ways to a partner's agents that need no answer from the partner. */

import type { VNode } from 'preact';
import { atField } from '../../core/errors.js';
import { parseAgentName } from '../../core/names/names.js';
import { useForm } from '../forms/form.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink } from '../parts/badges.js';
import { Field } from '../parts/fields.js';
import { InlineForm } from '../parts/form.js';
import { Panel } from '../parts/frames.js';
import { Paged, Table, usePanelPaging } from '../parts/table.js';
import { When } from '../parts/time.js';
import { navigate, pathTo } from '../router.js';

function OpenById({ org }: { org: string | undefined }): VNode {
  const home = useOperator().org;
  const form = useForm('open by ID', { agent_id: '' });
  const open = async (): Promise<void> => {
    const name = atField('agent_id', () => {
      const typed = parseAgentName(form.values.agent_id.trim(), org ?? home);
      if (typed.org === home) throw new Error(`Add the partner's name, as in ${typed.id}@partner.example.`);
      return typed;
    });
    navigate(pathTo('agents', `${name.id}@${name.org}`));
  };
  const button = (
    <div class="row">
      <button type="submit">Open</button>
    </div>
  );
  return (
    <InlineForm form={form} readOnly act={open} buttons={button}>
      <Field
        label="Open an agent by its ID"
        hint={`Such as planner@${org ?? 'partner.example'}. You can suspend it here while its node is down.`}
        required
        {...form.field('agent_id')}
      />
    </InlineForm>
  );
}

/** Those of one partner, or of all. */
export function SuspendedHere({ org }: { org?: string }): VNode {
  const [cursor, setCursor] = usePanelPaging(`suspended at ${org}`);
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
