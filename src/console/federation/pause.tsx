import type { VNode } from 'preact';
import { useDraft } from '../forms/drafts.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';

/** A responder cannot list the peers, so this is also offered beside a partner's agent. */
export function PauseButton({ org, isPaused }: { org: string; isPaused: boolean }): VNode | null {
  const { api, may } = useOperator();
  const [asking, setAsking] = useDraft<'Pause' | 'Resume'>('pausing');
  const offered = isPaused ? 'Resume' : 'Pause';
  const act = (reason: string | undefined): Promise<unknown> =>
    asking === 'Resume'
      ? api('resumePeer', { id: org, body: { reason } })
      : api('pausePeer', { id: org, body: { reason }, query: { confirm: true, receipt: false } });
  if (!may(isPaused ? 'resumePeer' : 'pausePeer')) return null;
  return (
    <>
      <button type="button" onClick={() => setAsking(offered)}>
        {offered} partner…
      </button>
      {asking && (
        <Confirm verb={asking} subject={org} reason="optional" act={act} close={() => setAsking()}>
          {asking === 'Resume'
            ? 'Its callers are let in again, with all the grants that it had.'
            : 'Its agents, its people and delegations through it are refused here, and open calls are cut. Its grants are kept, and an admin can resume it.'}
        </Confirm>
      )}
    </>
  );
}
