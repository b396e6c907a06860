/** Editing what a partner sees, with a preview from the code that answers the partner. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Peer } from '../../core/api/replies.js';
import { sameJson } from '../../core/encoding/json.js';
import { type Submission, useEditForm } from '../forms/form.js';
import { wordList } from '../forms/merge.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge, Chips } from '../parts/badges.js';
import { Field } from '../parts/fields.js';
import { InlineForm, wordsIn } from '../parts/form.js';
import { Empty, Loaded, Panel } from '../parts/frames.js';
import { Pager, Table } from '../parts/table.js';

export const SHARE_HINT =
  'They see only agents with these capabilities, such as deploy:*. Use * for all, or leave it empty for none.';

function Preview({ share }: { share: string[] }): VNode {
  const [cursor, setCursor] = useState<string>();
  const query = { cursor, limit: BOUNDS.panelRows };
  const page = useLive(
    (api, signal) => api('previewShare', { body: { share }, query, signal }),
    [share, cursor],
  );
  return (
    <Loaded live={page}>
      {({ agents, next_cursor }) =>
        agents.length === 0 ? (
          <Empty title="No agent at all">Widen Share, or register an agent that is not private.</Empty>
        ) : (
          <>
            <Table
              rows={agents}
              keyOf={({ agent_id }) => agent_id}
              columns={{
                Agent: ({ agent_id }) => agent_id,
                Status: ({ status }) => <Badge of={status} />,
                Owner: ({ owner }) => owner,
                Capabilities: ({ capabilities }) => <Chips of={capabilities} />,
                Description: ({ metadata }) =>
                  metadata.description === undefined ? (
                    <span class="note">None</span>
                  ) : (
                    <span class="clamp">{String(metadata.description)}</span>
                  ),
              }}
            />
            <Pager cursor={cursor} next={next_cursor} go={setCursor} />
          </>
        )
      }
    </Loaded>
  );
}

export const PATTERNS = wordList(', ');

/** A group's name may hold spaces and commas. */
const GROUPS = wordList('\n', (text) =>
  text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean),
);

export function Policy({ peer }: { peer: Peer }): VNode {
  const { api } = useOperator();
  const form = useEditForm('policy', {
    record: peer,
    reread: () => api('getPeer', { id: peer.org }),
    valuesOf: ({ share, accept, share_groups }) => ({
      share: share.join(', '),
      accept: accept.join(', '),
      share_groups: share_groups.join('\n'),
    }),
    lists: { share: PATTERNS, accept: PATTERNS, share_groups: GROUPS },
  });
  const { share } = form.values;
  const [previewed, setPreviewed] = useState(share);
  useEffect(() => {
    const timer = setTimeout(() => setPreviewed(share), 2 * BOUNDS.typingMs);
    return () => clearTimeout(timer);
  }, [share]);

  const save = ({ changed, revision }: Submission<typeof form>) => {
    const lists = Object.entries(changed).map(([name, text]) => [
      name,
      (name === 'share_groups' ? GROUPS : PATTERNS).texts(text),
    ]);
    return api('updatePeer', { id: peer.org, body: { ...Object.fromEntries(lists), revision } });
  };
  const buttons = (
    <div class="row">
      <button type="submit" class="primary" disabled={!form.isChanged || form.busy}>
        Save policy
      </button>
      {form.isChanged && (
        <button type="button" disabled={form.busy} onClick={form.discard}>
          Discard
        </button>
      )}
      <span role="status" class="note">
        {form.isChanged ? 'Not saved yet.' : 'This policy is saved.'}
      </span>
    </div>
  );
  const isSaved = sameJson([...new Set(wordsIn(previewed))].sort(), peer.share.toSorted());
  return (
    <Panel title="Sharing policy">
      <InlineForm form={form} act={save} buttons={buttons}>
        <div class="columns">
          <Field label="Share" hint={SHARE_HINT} {...form.field('share')} />
          <Field
            label="Accept"
            hint="Only these capabilities of their agents are believed."
            {...form.field('accept')}
          />
          <Field
            type="long"
            label="Groups shown"
            hint="One on each line, and a prefix ends in *. When an agent acts there for one of your people, they learn the name and only these groups."
            {...form.field('share_groups')}
          />
        </div>
      </InlineForm>
      <h3>
        What {peer.org} {peer.state === 'trusted' && isSaved ? 'sees' : 'would see'}
      </h3>
      <Preview key={previewed} share={wordsIn(previewed)} />
    </Panel>
  );
}
