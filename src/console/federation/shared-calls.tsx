/** Whether a partner may read what its own agents did here. */
import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { useAction } from '../node/action.js';
import { useOperator } from '../node/operator.js';
import { Radios } from '../parts/fields.js';
import { Panel, Problem } from '../parts/frames.js';

export function SharedCallsChoice({ shares, set }: { shares: boolean; set(shares: boolean): void }): VNode {
  const options = {
    yes: "Show their own agents' calls (suggested). They see no arguments, and nobody else's calls.",
    no: 'Show no calls.',
  };
  return (
    <Radios
      name="share_calls"
      label="May they see what their agents did here?"
      options={options}
      value={shares ? 'yes' : 'no'}
      set={(chosen) => set(chosen === 'yes')}
    />
  );
}

export function SharedCalls({ peer: { org, share_calls } }: { peer: Peer }): VNode {
  const { api, may } = useOperator();
  const action = useAction();
  const change = (): Promise<unknown> => api('updatePeer', { id: org, body: { share_calls: !share_calls } });
  const button = may('updatePeer') && (
    <button type="button" disabled={action.busy} onClick={() => action.run(change)}>
      {share_calls ? 'Stop showing calls' : 'Show its calls'}
    </button>
  );
  return (
    <Panel title="Calls shown to it" actions={button}>
      <p>
        {share_calls
          ? `${org} can see and prove what its own agents did here, without their arguments.`
          : `${org} cannot see what its own agents did here.`}
      </p>
      <Problem detail={action.error} />
    </Panel>
  );
}
