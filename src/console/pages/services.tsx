import type { VNode } from 'preact';
import type { Service } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { CallsPanel } from '../calls/panel.js';
import { type Live, useLive } from '../node/live.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { Empty, Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { Table } from '../parts/table.js';
import { LastUsed, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

function useServices(): Live<Service[]> {
  return useLive(async (api, signal) => (await api('listServices', { signal })).services, []);
}

function guardsOf({ guards, last_seen }: Service): VNode {
  return (
    <>
      <Badge of={guards > 0 ? 'live' : 'offline'} />
      <small>
        {guards > 0 ? (
          `${guards} alive`
        ) : (
          <>
            last seen <When at={last_seen} />
          </>
        )}
      </small>
    </>
  );
}

export function ServicesPage(): VNode {
  return (
    <Page title="Services" note="What your guards stand in front of.">
      <Panel>
        <Loaded live={useServices()}>
          {(services) => (
            <Table
              rows={services}
              keyOf={({ name }) => name}
              empty={
                <Empty title="No guard has announced a service">One does so if it has a guard's token.</Empty>
              }
              columns={{
                Service: ({ name, url }) => (
                  <>
                    <Link to={pathTo('services', name)}>{name}</Link>
                    <small class="clamp">{revealed(url)}</small>
                  </>
                ),
                Protocol: ({ protocol }) => protocol,
                Capabilities: ({ capabilities }) => <Chips of={capabilities} most={5} />,
                Guards: guardsOf,
                'Last used': ({ last_used_at }) => <LastUsed at={last_used_at} />,
              }}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}

function ServiceFacts({ service }: { service: Service }): VNode {
  return (
    <Facts
      of={{
        Address: revealed(service.url),
        Protocol: service.protocol,
        Capabilities: <Chips of={service.capabilities} />,
        Agent: service.agent_id !== null && <AgentLink id={service.agent_id} />,
        Guards: guardsOf(service),
        'Last used': <LastUsed at={service.last_used_at} />,
      }}
    />
  );
}

/** A service behind `requireAgent` or a proxy has calls, though no guard announces it. */
export function ServicePage({ name }: { name: string }): VNode {
  return (
    <Page title={revealed(name)}>
      <Panel
        title="Service"
        actions={<Link to={`review?${new URLSearchParams({ service: name })}`}>Who may use it</Link>}
      >
        <Loaded live={useServices()}>
          {(services) => {
            const service = services.find((one) => one.name === name);
            return service ? (
              <ServiceFacts service={service} />
            ) : (
              <p class="note">No guard has announced a service of this name.</p>
            );
          }}
        </Loaded>
      </Panel>
      <CallsPanel filters={{ service: name }} />
    </Page>
  );
}
