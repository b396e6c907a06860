/** What the registry says about one agent. */
import type { ComponentChildren, VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { CARD_FIELD } from '../../core/card/card.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Facts, Panel } from '../parts/frames.js';
import { capitalised } from '../parts/names.js';
import { Exactly, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

function Suspension({ agent: { suspension, suspended_here } }: { agent: AgentView }): VNode | null {
  if (!suspension) return null;
  const { by, until, on_expiry } = suspension;
  // The node does not keep who suspended a partner's agent. The timeline says.
  const who = suspended_here ? 'Here only' : `By the ${by}`;
  if (!until) return <>{who}, until it is lifted</>;
  return (
    <>
      {who}; {on_expiry === 'revoke' ? 'becomes a revocation' : 'ends'} <When at={until} parts={2} />
    </>
  );
}

export function Details({ agent, children }: { agent: AgentView; children: ComponentChildren }): VNode {
  const { last_seen, org, suspension, tools, models } = agent;
  const home = useOperator().org;
  const metadata = Object.entries(agent.metadata)
    .filter(([name]) => name !== CARD_FIELD)
    .map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value)]);
  const atHome = agent.missing_at_home
    ? 'Not shared, or no such agent'
    : (agent.status_at_home ?? 'Not known');
  return (
    <Panel title="Details">
      <Facts
        of={{
          Suspended: suspension ? <Suspension agent={agent} /> : undefined,
          'At home': agent.suspended_here && capitalised(atHome),
          // Without a key, the node has no record of the agent, and the other members are placeholders.
          ...(agent.public_key && {
            Owner: `${agent.owner} (${agent.owner_type})`,
            Capabilities: <Chips of={agent.capabilities} />,
            Tags: <Chips of={agent.tags} />,
            Tools: tools && <Chips of={tools} />,
            Models: models && <Chips of={models} />,
            Visibility: agent.visibility,
            'Last heartbeat': org === home && (last_seen ? <When at={last_seen} /> : 'Never'),
            Registered: <Exactly at={agent.registered_at} />,
            Changed: <Exactly at={agent.updated_at} />,
            Revision: String(agent.revision),
          }),
        }}
      />
      {metadata.length > 0 && (
        <>
          <h3>Metadata</h3>
          <Facts of={Object.fromEntries(metadata)} />
        </>
      )}
      {children}
    </Panel>
  );
}

export function Keys({ agent, actions }: { agent: AgentView; actions: ComponentChildren }): VNode {
  const old = agent.keys.find(({ expires_at }) => expires_at);
  const next = agent.next_key_fingerprint;
  return (
    <Panel title="Keys" actions={actions}>
      {!agent.can_act && (
        <p class="notice warn">
          No key is valid{agent.suspended_here && ' here'}, because the agent is {agent.status}.
        </p>
      )}
      {old?.expires_at && (
        <p class="notice info">
          Rotating: the old key expires <When at={old.expires_at} parts={3} />. If the new key has signed
          nothing by then, the agent is revoked.
        </p>
      )}
      <Facts
        of={{
          'Public key': <code>{agent.public_key}</code>,
          Fingerprint: <code>{agent.key_fingerprint}</code>,
          'Old key': old && <code>{old.key_fingerprint}</code>,
          'Next key': next ? <code>{next}</code> : undefined,
        }}
      />
    </Panel>
  );
}

/** Only an answer under a lease is vouched for. An agent that is suspended here is shown without one too. */
export function Provenance({ agent }: { agent: AgentView }): VNode {
  const { org, resolved, public_key, missing_at_home } = agent;
  const { may } = useOperator();
  const partner = may('getPeer') ? <Link to={pathTo('federation/peers', org)}>{org}</Link> : org;
  if (!resolved) {
    return (
      <Panel title="Source">
        <p class="notice warn">
          {partner}{' '}
          {missing_at_home
            ? 'says that it shares no agent with this ID. If the ID is mistyped, the agent that you meant is not suspended.'
            : 'gives no answer about this agent now.'}{' '}
          {public_key ? 'The details are the last that it gave.' : 'This node has no record of the agent.'}
        </p>
      </Panel>
    );
  }
  return (
    <Panel title="Source" note="Its own node signed this answer, and keeps its timeline.">
      <Facts
        of={{
          'Vouched for by': partner,
          'As of': <When at={resolved.as_of} />,
          'Lease ends': <When at={resolved.valid_until} />,
          Answered: resolved.cache === 'hit' ? "From this node's cache" : 'By the partner, on request',
        }}
      />
    </Panel>
  );
}
