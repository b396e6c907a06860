/** Agents as Agentic Resource Discovery entries (ARD v0.91, section 4), and the manifest that lists them. */

import { canAct } from '../core/agent/lifecycle.js';
import { Status } from '../core/api/fields.js';
import type { AgentView } from '../core/api/replies.js';
import { servedCard } from '../core/card/card.js';
import { LIMITS } from '../core/limits.js';
import { Pacer } from '../store/pacer.js';
import type { AgentReads } from './lookups.js';

const MANIFEST_AGENTS = LIMITS.pageMax;
const EXAMPLE_QUERIES = { least: 2, most: 5 };

export interface Publisher {
  org: string;
  url: string;
}

export interface ArdEntry {
  identifier: string;
  displayName: string;
  type: string;
  url?: string;
  data?: object;
  description?: string;
  version?: string;
  tags?: string[];
  capabilities?: string[];
  representativeQueries?: string[];
  updatedAt?: string;
  metadata?: Record<string, boolean>;
}

export interface ArdManifest {
  specVersion: string;
  host: { displayName: string };
  entries: ArdEntry[];
  incomplete?: true;
}

export function registryEntry(org: string, url: string): ArdEntry {
  return {
    identifier: `urn:air:${org}:search:registry`,
    displayName: `Agent registry of ${org}`,
    type: 'application/ai-registry+json',
    url,
  };
}

function agentEntry(agent: AgentView, home: Publisher): ArdEntry {
  const { org, metadata, tags, capabilities, keys } = agent;
  const [id = ''] = agent.agent_id.split('@');
  const card = org === home.org ? servedCard(agent) : undefined;
  const artifact = card
    ? {
        type: 'application/a2a-agent-card+json',
        url: `${home.url}/v1/registry/${id}/.well-known/agent-card.json`,
      }
    : {
        type: 'application/json',
        data: { agent_id: `${id}@${org}`, keys, endpoint: textOf(metadata.endpoint) },
      };
  return {
    // The ID is the name and "agent" the kind, so no agent can take the registry's identifier.
    identifier: `urn:air:${org}:${id}:agent`,
    displayName: textOf(card?.name) ?? id,
    ...artifact,
    description: textOf(metadata.description) ?? textOf(card?.description),
    version: textOf(metadata.version) ?? textOf(card?.version),
    tags: someOf(tags),
    capabilities: someOf(capabilities),
    representativeQueries: someOf(
      (card?.skills ?? []).flatMap(({ examples }) => examples ?? []).slice(0, EXAMPLE_QUERIES.most),
    ),
    updatedAt: agent.updated_at,
  };
}

/** Over several turns, since each agent's card is parsed. */
export function agentEntries(agents: Iterable<AgentView>, home: Publisher): Promise<ArdEntry[]> {
  return new Pacer().map(agents, (agent) => agentEntry(agent, home));
}

/** `specVersion` and `host` are for readers of ai-catalog.json. ARD ignores them. */
export async function manifestOf(lookups: AgentReads, home: Publisher): Promise<ArdManifest> {
  // Only the statuses that can act are listed, so that revoked agents do not fill the manifest.
  const pages = await Promise.all(
    Status.options.filter(canAct).map((status) => lookups.list({ status, limit: MANIFEST_AGENTS })),
  );
  const agents = new Map(pages.flatMap((page) => page.agents).map((agent) => [agent.agent_id, agent]));
  const entries = await agentEntries([...agents.values()].slice(0, MANIFEST_AGENTS), home);
  const isCut = agents.size > MANIFEST_AGENTS || pages.some((page) => page.next_cursor);
  const registry = {
    ...registryEntry(home.org, `${home.url}/ard`),
    ...(isCut && { metadata: { incomplete: true } }),
  };
  return {
    specVersion: '1.0',
    host: { displayName: home.org },
    entries: [registry, ...entries],
    ...(isCut && { incomplete: true }),
  };
}

/** The manifest as ai-catalog.json, whose schema (ARD 0.9) allows no other top-level member, and no lone example. */
export function catalogOf({ specVersion, host, entries }: ArdManifest): ArdManifest {
  const fitted = ({ representativeQueries = [], ...entry }: ArdEntry): ArdEntry =>
    representativeQueries.length < EXAMPLE_QUERIES.least ? entry : { ...entry, representativeQueries };
  return { specVersion, host, entries: entries.map(fitted) };
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** ARD's grammar allows no empty list. */
function someOf(values: string[]): string[] | undefined {
  return values.length > 0 ? values : undefined;
}
