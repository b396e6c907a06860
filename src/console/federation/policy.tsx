/** Editing what a partner sees, with a preview from the code that answers the partner. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Peer } from '../../core/api/replies.js';
import { BOUNDS } from '../limits.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge, Chips } from '../parts/badges.js';
import { Field, submitting } from '../parts/fields.js';
import { wordsIn } from '../parts/form.js';
import { Empty, Loaded, Panel, Problem } from '../parts/frames.js';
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

export type PolicyDraft = { share?: string; accept?: string };

interface PolicyProps {
  peer: Peer;
  /** Kept by the page, so that a failed read or a hidden tab loses no typing. */
  draft: PolicyDraft;
  setDraft(draft: PolicyDraft): void;
}

export function Policy({ peer, draft, setDraft }: PolicyProps): VNode {
  const { api } = useOperator();
  const saved = { share: peer.share.join(', '), accept: peer.accept.join(', ') };
  const { share, accept } = { ...saved, ...draft };
  const [previewed, setPreviewed] = useState(share);
  const action = useAction();
  useEffect(() => {
    const timer = setTimeout(() => setPreviewed(share), 2 * BOUNDS.typingMs);
    return () => clearTimeout(timer);
  }, [share]);

  const differs = (text: string, held: string[]): boolean =>
    [...new Set(wordsIn(text))].sort().join() !== held.toSorted().join();
  const unsaved = differs(share, peer.share) || differs(accept, peer.accept);
  // Only what was edited is sent, so another admin's change to the other field stands.
  const body = Object.fromEntries(Object.entries(draft).map(([name, text]) => [name, wordsIn(text)]));
  return (
    <Panel title="Sharing policy">
      <form onSubmit={submitting(() => action.run(() => api('updatePeer', { id: peer.org, body })))}>
        <div class="columns">
          <Field
            label="Share"
            hint={SHARE_HINT}
            value={share}
            set={(text) => setDraft({ ...draft, share: text })}
          />
          <Field
            label="Accept"
            hint="Only these capabilities of their agents are believed."
            value={accept}
            set={(text) => setDraft({ ...draft, accept: text })}
          />
        </div>
        <Problem detail={action.error} />
        <div class="row">
          <button type="submit" class="primary" disabled={!unsaved || action.busy}>
            Save policy
          </button>
          <span role="status" class="note">
            {unsaved ? 'Not saved yet.' : 'This policy is saved.'}
          </span>
        </div>
      </form>
      <h3>
        What {peer.org} {peer.state === 'trusted' && !differs(previewed, peer.share) ? 'sees' : 'would see'}
      </h3>
      <Preview key={previewed} share={wordsIn(previewed)} />
    </Panel>
  );
}
