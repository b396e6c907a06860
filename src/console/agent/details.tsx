/** What the registry says about one agent. */
import type { VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { CARD_FIELD } from '../../core/card/card.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Facts, Panel } from '../parts/frames.js';
import { Exactly, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

function Suspension({ by, until, on_expiry }: NonNullable<AgentView['suspension']>): VNode {
  if (!until) return <>By the {by}, until it is lifted</>;
  return (
    <>
      By the {by}; {on_expiry === 'revoke' ? 'becomes a revocation' : 'ends'} <When at={until} parts={2} />
    </>
  );
}

export function Details({ agent }: { agent: AgentView }): VNode {
  const { last_seen, resolved, suspension, tools, models } = agent;
  const metadata = Object.entries(agent.metadata)
    .filter(([name]) => name !== CARD_FIELD)
    .map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value)]);
  return (
    <Panel title="Details">
      <Facts
        of={{
          Suspended: suspension ? <Suspension {...suspension} /> : undefined,
          'At home':
            agent.suspended_here && `${agent.status_at_home ?? 'Not known'}; it is suspended here only`,
          Owner: agent.owner ? `${agent.owner} (${agent.owner_type})` : 'Not known',
          Capabilities: <Chips of={agent.capabilities} />,
          Tags: <Chips of={agent.tags} />,
          Tools: tools && <Chips of={tools} />,
          Models: models && <Chips of={models} />,
          Visibility: agent.visibility,
          'Last heartbeat': !resolved && (last_seen ? <When at={last_seen} /> : 'Never'),
          Registered: <Exactly at={agent.registered_at} />,
          Changed: <Exactly at={agent.updated_at} />,
          Revision: String(agent.revision),
        }}
      />
      {metadata.length > 0 && (
        <>
          <h3>Metadata</h3>
          <Facts of={Object.fromEntries(metadata)} />
        </>
      )}
    </Panel>
  );
}

export function Keys({ agent }: { agent: AgentView }): VNode {
  const old = agent.keys.find(({ expires_at }) => expires_at);
  const next = agent.next_key_fingerprint;
  return (
    <Panel title="Keys">
      {!agent.can_act && <p class="notice warn">No key is valid, because the agent is {agent.status}.</p>}
      {old?.expires_at && (
        <p class="notice info">
          Rotating: the old key expires <When at={old.expires_at} parts={3} />. If the new key has signed
          nothing by then, the agent is revoked.
        </p>
      )}
      <Facts
        of={{
          'Public key': agent.public_key ? <code>{agent.public_key}</code> : 'Not known',
          Fingerprint: agent.key_fingerprint !== '' && <code>{agent.key_fingerprint}</code>,
          'Old key': old && <code>{old.key_fingerprint}</code>,
          'Next key': next ? <code>{next}</code> : undefined,
        }}
      />
    </Panel>
  );
}

export function Provenance({ agent: { org, resolved } }: { agent: AgentView }): VNode {
  const { may } = useOperator();
  return (
    <Panel title="Source" note="Its own node signed this answer, and keeps its timeline.">
      <Facts
        of={{
          'Vouched for by': may('getPeer') ? <Link to={pathTo('federation/peers', org)}>{org}</Link> : org,
          'As of': resolved && <When at={resolved.as_of} />,
          'Lease ends': resolved && <When at={resolved.valid_until} />,
          Answered:
            resolved && (resolved.cache === 'hit' ? "From this node's cache" : 'By the partner, on request'),
        }}
      />
    </Panel>
  );
}
