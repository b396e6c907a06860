/** An A2A card. All of it is its author's text, so nothing is fetched from it, not even its icon. */
import type { ComponentChildren, VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { CARD_FIELD, servedCard } from '../../core/card/card.js';
import type { AgentCard } from '../../core/card/schema.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { Chips } from '../parts/badges.js';
import { Facts, Panel } from '../parts/frames.js';

/** A link shows the address as the browser reads it. One with a user name could pass for another host's. */
function Address({ of }: { of: string }): VNode {
  const url = URL.canParse(of) ? new URL(of) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) return <code>{of}</code>;
  return (
    <a href={url.href} target="_blank" rel="noopener noreferrer">
      {url.href}
    </a>
  );
}

const FLOWS: Record<string, string> = {
  authorizationCode: 'authorisation code',
  clientCredentials: 'client credentials',
  deviceCode: 'device code',
};

function describeScheme(scheme: JsonObject): ComponentChildren {
  const [kind, given] = Object.entries(scheme)[0] ?? [];
  const of = isObject(given) ? given : {};
  if (kind === 'apiKeySecurityScheme') return `An API key, in the ${of.location} ${of.name}`;
  if (kind === 'httpAuthSecurityScheme')
    return `HTTP ${of.scheme}${of.bearerFormat ? ` (${of.bearerFormat})` : ''}`;
  if (kind === 'mtlsSecurityScheme') return 'Mutual TLS';
  if (kind === 'openIdConnectSecurityScheme')
    return (
      <>
        OpenID Connect, at <Address of={String(of.openIdConnectUrl)} />
      </>
    );
  const [name = '', flow] = Object.entries(isObject(of.flows) ? of.flows : {})[0] ?? [];
  const { tokenUrl, authorizationUrl, scopes } = isObject(flow) ? flow : ({} as JsonObject);
  return (
    <>
      OAuth 2.0 {FLOWS[name] ?? name}, at <Address of={String(tokenUrl ?? authorizationUrl)} />{' '}
      {isObject(scopes) && Object.keys(scopes).length > 0 && <Chips of={Object.keys(scopes)} />}
    </>
  );
}

/** A caller must meet one requirement, with every scheme in it. */
function requirementsOf({ securityRequirements }: Pick<AgentCard, 'securityRequirements'>): string {
  const named = ([name, { list }]: [string, { list?: string[] | null }]): string =>
    list?.length ? `${name} (${list.join(', ')})` : name;
  return (securityRequirements ?? [])
    .map(
      ({ schemes }) =>
        Object.entries(schemes ?? {})
          .map(named)
          .join(' and ') || 'nothing',
    )
    .join(', or ');
}

function Security({ card }: { card: AgentCard }): VNode {
  const schemes = Object.entries(card.securitySchemes ?? {});
  const required = requirementsOf(card);
  if (schemes.length === 0 && !required) return <span class="note">None stated</span>;
  return (
    <ul class="lines">
      {schemes.map(([name, scheme]) => (
        <li key={name}>
          <strong>{name}</strong>: {describeScheme(scheme)}
        </li>
      ))}
      {required && <li class="note">Requires {required}.</li>}
    </ul>
  );
}

function Skill({ skill }: { skill: AgentCard['skills'][number] }): VNode {
  const { id, name, description, tags, examples } = skill;
  const required = requirementsOf(skill);
  return (
    <li>
      <div class="row">
        <strong>{name}</strong> <code>{id}</code>
      </div>
      {description && <p>{description}</p>}
      {examples?.map((example) => (
        <small key={example}>
          <q>{example}</q>
        </small>
      ))}
      {tags?.length ? <small>Tags: {tags.join(', ')}</small> : null}
      {required && <small>Requires {required}.</small>}
    </li>
  );
}

export function CardBody({ card }: { card: AgentCard }): VNode {
  const { skills, provider, documentationUrl, capabilities } = card;
  const features = [
    capabilities?.streaming && 'Streaming',
    capabilities?.pushNotifications && 'Push notifications',
    capabilities?.extendedAgentCard && 'An extended card',
  ].filter(Boolean);
  return (
    <div class="stack card">
      {skills.length > 0 && (
        <ul class="skills" aria-label="Skills">
          {skills.map((skill) => (
            <Skill key={skill.id} skill={skill} />
          ))}
        </ul>
      )}
      <Facts
        of={{
          Interfaces: (
            <ul class="lines">
              {card.supportedInterfaces.map(({ url, protocolBinding, protocolVersion }) => (
                <li key={`${url} ${protocolBinding} ${protocolVersion}`}>
                  <Address of={url} />{' '}
                  <span class="note">
                    {protocolBinding}, A2A {protocolVersion}
                  </span>
                </li>
              ))}
            </ul>
          ),
          Security: <Security card={card} />,
          Supports: features.join(', ') || undefined,
          Provider: Boolean(provider?.organization || provider?.url) && (
            <>
              {provider?.organization} {provider?.url && <Address of={provider.url} />}
            </>
          ),
          Docs: documentationUrl ? <Address of={documentationUrl} /> : undefined,
          Version: card.version,
        }}
      />
    </div>
  );
}

export function CardPanel({ agent }: { agent: AgentView }): VNode | null {
  if (agent.metadata[CARD_FIELD] === undefined) return null;
  const card = servedCard(agent);
  return (
    <Panel
      title="A2A card"
      note={card && 'In its own words. Only skills that it holds as capabilities are shown.'}
    >
      {card ? (
        <>
          <div>
            <h3 class="card-name">{card.name}</h3>
            <p>{card.description}</p>
          </div>
          <CardBody card={card} />
        </>
      ) : (
        <p class="notice warn">
          Its card is not valid, so none is served. <code>agent-registry card {agent.agent_id}</code> says
          why.
        </p>
      )}
    </Panel>
  );
}
