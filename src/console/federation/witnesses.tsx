/** Who else must see the same log of a partner. */

import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Peer } from '../../core/api/replies.js';
import { nameOfWitness } from '../../core/federation/witnesses.js';
import { useOperator } from '../node/operator.js';
import { Field } from '../parts/fields.js';
import { FormDialog, wordsIn } from '../parts/form.js';
import { Panel } from '../parts/frames.js';
import { Table } from '../parts/table.js';
import { When } from '../parts/time.js';

function Editor({ peer, close }: { peer: Peer; close(): void }): VNode {
  const { api } = useOperator();
  const [text, setText] = useState(peer.witnesses.join('\n'));
  const [required, setRequired] = useState(peer.require_witnesses);
  const body = { witnesses: wordsIn(text), require_witnesses: required };
  return (
    <FormDialog
      title={`Witnesses of ${peer.org}`}
      verb="Save"
      act={() => api('updatePeer', { id: peer.org, body })}
      close={close}
    >
      <Field
        type="long"
        label="Witnesses"
        hint="One a line: another partner's name, or a witness server's verifier key."
        value={text}
        set={setText}
      />
      <label class="check">
        <input type="checkbox" checked={required} onChange={() => setRequired(!required)} />
        Refuse its agents while a view is missing
      </label>
    </FormDialog>
  );
}

export function Witnesses({ peer }: { peer: Peer }): VNode {
  const { may } = useOperator();
  const [editing, setEditing] = useState(false);
  const button = may('updatePeer') && (
    <button type="button" onClick={() => setEditing(true)}>
      Choose witnesses…
    </button>
  );
  const note = peer.require_witnesses
    ? 'Its agents are refused while a view is missing.'
    : 'A missing view raises an alert.';
  return (
    <Panel title="Witnesses" note={peer.views.length > 0 ? note : undefined} actions={button}>
      {editing && <Editor peer={peer} close={() => setEditing(false)} />}
      <Table
        rows={peer.views}
        keyOf={({ witness }) => witness}
        columns={{
          Witness: ({ witness }) => nameOfWitness(witness),
          View: ({ recent, problem }) => (recent ? 'Agrees' : `Missing. ${problem ?? ''}`),
          'Last agreed': ({ agreed_at }) => (agreed_at ? <When at={agreed_at} /> : 'Never'),
        }}
        empty={
          <p class="note">None. This node would not notice if {peer.org} showed others a different log.</p>
        }
      />
    </Panel>
  );
}
