/** Who else must see the same log of a partner. */

import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { nameOfWitness } from '../../core/federation/witnesses.js';
import { useDraft } from '../forms/drafts.js';
import { type Submission, useEditForm } from '../forms/form.js';
import { wordList } from '../forms/merge.js';
import { useOperator } from '../node/operator.js';
import { Checkbox, Field } from '../parts/fields.js';
import { FormDialog, wordsIn } from '../parts/form.js';
import { Panel } from '../parts/frames.js';
import { Table } from '../parts/table.js';
import { When } from '../parts/time.js';

function Editor({ peer, close }: { peer: Peer; close(): void }): VNode {
  const { api } = useOperator();
  const form = useEditForm('witnesses', {
    record: peer,
    reread: () => api('getPeer', { id: peer.org }),
    valuesOf: ({ witnesses, require_witnesses }) => ({ witnesses: witnesses.join('\n'), require_witnesses }),
    lists: { witnesses: wordList('\n') },
  });
  const save = ({ changed: { witnesses, require_witnesses }, revision }: Submission<typeof form>) =>
    api('updatePeer', {
      id: peer.org,
      body: {
        witnesses: witnesses === undefined ? undefined : wordsIn(witnesses),
        require_witnesses,
        revision,
      },
    });
  return (
    <FormDialog form={form} title={`Witnesses of ${peer.org}`} verb="Save" act={save} close={close}>
      <Field
        type="long"
        label="Witnesses"
        hint="One a line: another partner's name, or a witness server's verifier key."
        {...form.field('witnesses')}
      />
      <Checkbox label="Refuse its agents while a view is missing" {...form.field('require_witnesses')} />
    </FormDialog>
  );
}

export function Witnesses({ peer }: { peer: Peer }): VNode {
  const { may } = useOperator();
  const [editing, setEditing] = useDraft<true>('witnesses');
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
      {editing && <Editor peer={peer} close={() => setEditing()} />}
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
