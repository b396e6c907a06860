import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AgentView, SearchResult } from '../../core/api/replies.js';
import { servedCard } from '../../core/card/card.js';
import { CardBody } from '../agent/card.js';
import { BOUNDS } from '../limits.js';
import { leaseEnd, useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Chips } from '../parts/badges.js';
import { ErrorText } from '../parts/error-text.js';
import { TextFilter } from '../parts/filters.js';
import { Empty, Loaded, Page, Panel } from '../parts/frames.js';
import { usePlace } from '../router.js';

interface Opened {
  /** Kept above the answer, so that a card stays open while the answer is renewed. */
  opened: Set<string>;
}

/** The heading is the ID, which a node vouches for. A card can call itself anything. */
function Result({ agent, opened }: { agent: AgentView } & Opened): VNode {
  const { org } = useOperator();
  const { agent_id, metadata } = agent;
  const card = servedCard(agent);
  const description = card?.description ?? metadata.description;
  const isOurs = agent.org === org;
  return (
    <li class="panel">
      <div class="heading">
        <h2>
          <AgentLink id={agent_id} />
        </h2>
        <span class={`badge ${isOurs ? 'plain' : 'info'}`}>{isOurs ? 'Yours' : 'Partner'}</span>
      </div>
      {typeof description === 'string' && (
        <p class="clamp">
          {card && <strong>{card.name}. </strong>}
          {description}
        </p>
      )}
      {agent.capabilities.length > 0 && <Chips of={agent.capabilities} most={6} />}
      {card && (
        <details
          open={opened.has(agent_id)}
          onToggle={(event) => opened[event.currentTarget.open ? 'add' : 'delete'](agent_id)}
        >
          <summary>A2A card</summary>
          <CardBody card={card} />
        </details>
      )}
    </li>
  );
}

function Results({ agents, more, failures, notes = [], opened }: SearchResult & Opened): VNode {
  return (
    <>
      {failures.map(({ org, detail }) => (
        <p key={org} class="notice warn" role="status">
          <strong>{org} did not answer, so its agents are missing.</strong>
          <br />
          <ErrorText text={detail} />
        </p>
      ))}
      {notes.map((note) => (
        <p key={note} class="notice warn">
          {note}
        </p>
      ))}
      {agents.length === 0 ? (
        <Panel>
          <Empty title="No agent matches">Try other words. Only agents that can act are found.</Empty>
        </Panel>
      ) : (
        <>
          <p class="note" role="status">
            {agents.length === 1 ? '1 agent' : `${agents.length} agents, best first`}.
            {more && ' Others may match too.'}
          </p>
          <ol class="results stack">
            {agents.map((agent) => (
              <Result key={agent.agent_id} agent={agent} opened={opened} />
            ))}
          </ol>
        </>
      )}
    </>
  );
}

function Search({ q }: { q: string }): VNode {
  const [opened] = useState(new Set<string>());
  const found = useLive(
    (api, signal) => api('searchAgents', { query: { q, limit: BOUNDS.panelRows }, signal }),
    [q],
    ({ agents }) => leaseEnd(agents),
  );
  return <Loaded live={found}>{(result) => <Results {...result} opened={opened} />}</Loaded>;
}

export function FindPage(): VNode {
  const q = usePlace().query.q?.trim();
  return (
    <Page title="Find" note="The best agents for a job, here and at your partners.">
      <search>
        <TextFilter
          name="q"
          label="What should the agent do?"
          placeholder="Translate a contract into French"
        />
      </search>
      {q ? (
        <Search key={q} q={q} />
      ) : (
        <Panel>
          <Empty title="Describe the job in plain words">
            Names, descriptions, capabilities and skills are searched. Your partners are sent the words too.
          </Empty>
        </Panel>
      )}
    </Page>
  );
}
