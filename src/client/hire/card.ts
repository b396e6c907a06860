/** Where a hired agent listens, and what it can be asked. */
import type { AgentView } from '../../core/api/replies.js';
import { importCard, parseCard } from '../../core/card/card.js';
import type { AgentCard } from '../../core/card/schema.js';
import { hasCode, quote, RegistryError } from '../../core/errors.js';
import { coveredBy, isPattern } from '../../core/names/capabilities.js';
import { isLoopback, parseUrl } from '../../core/names/names.js';
import type { Registry } from '../registry.js';
import { jsonIn } from './replies.js';

const CARD_PATH = '/.well-known/agent-card.json';
const BINDINGS = ['JSONRPC', 'HTTP+JSON'];

export interface Lookup {
  registry: Registry;
  fetch(url: string, init: RequestInit): Promise<Response>;
  signal: AbortSignal;
}

export interface Provider {
  /** Its full ID. */
  id: string;
  org: string;
  /** With only the interface that will be called. */
  card: AgentCard;
  address: URL;
  streams: boolean;
  /** What it is asked to do if the caller does not say. */
  firstSkill: string | undefined;
}

export async function findProvider(id: string, lookup: Lookup): Promise<Provider> {
  const [agent, nodes] = await Promise.all([lookup.registry.get(id), lookup.registry.tokenIssuers()]);
  if (!agent.can_act)
    throw new RegistryError('agent_cannot_act', `${id} is ${agent.status}. Choose another agent.`, {
      agent_status: agent.status,
    });
  // The first node is the caller's own.
  const partnerNode = nodes.slice(1).find(({ org }) => org === agent.org)?.url;
  const card = await cardOf(id, agent, partnerNode, lookup);

  const usable = card.supportedInterfaces.filter(({ protocolBinding }) =>
    BINDINGS.includes(protocolBinding.toUpperCase()),
  );
  const chosen = usable.find((each) => !isLegacy(each)) ?? usable[0];
  if (!chosen)
    throw new RegistryError('not_found', `The card of ${id} offers neither JSONRPC nor HTTP+JSON.`);
  return {
    id,
    org: agent.org,
    card: { ...card, supportedInterfaces: [chosen] },
    address: addressIn(chosen.url, id, partnerNode),
    // Over the REST of 0.3 the SDK loses an update's `append`, which would leave only the last chunk of a result.
    streams:
      card.capabilities?.streaming === true && !(isLegacy(chosen) && /^http/i.test(chosen.protocolBinding)),
    firstSkill: [...card.skills.map((skill) => skill.id), ...agent.capabilities]
      .filter(coveredBy(agent.capabilities))
      .find((skill) => !isPattern(skill)),
  };
}

function isLegacy({ protocolVersion }: { protocolVersion: string }): boolean {
  return protocolVersion.startsWith('0.');
}

/** The registered card. A node of release 1 shares none, but it or the agent's endpoint may serve one to anybody. */
async function cardOf(
  id: string,
  agent: AgentView,
  partnerNode: string | undefined,
  lookup: Lookup,
): Promise<AgentCard> {
  try {
    return parseCard(await lookup.registry.card(id));
  } catch (error) {
    if (!hasCode(error, 'not_found')) throw error;
    const atHome =
      partnerNode && (await fetchCard(`${partnerNode}/v1/registry/${id.split('@')[0]}`, id, lookup));
    const { endpoint } = agent.metadata;
    const card =
      atHome ||
      (typeof endpoint === 'string' && (await cardAt(addressIn(endpoint, id, partnerNode), id, lookup)));
    if (card) return card;
    throw error;
  }
}

/** Nobody vouches for this card, so it cannot send the call anywhere but to the registered host. */
async function cardAt({ origin, pathname }: URL, id: string, lookup: Lookup): Promise<AgentCard | undefined> {
  for (const base of new Set([origin + pathname.replace(/\/$/, ''), origin])) {
    const card = await fetchCard(base, id, lookup);
    const supportedInterfaces = card?.supportedInterfaces.filter(
      ({ url }) => URL.canParse(url) && new URL(url).origin === origin,
    );
    if (card && supportedInterfaces?.length) return { ...card, supportedInterfaces };
  }
  return undefined;
}

async function fetchCard(
  base: string,
  id: string,
  { fetch, signal }: Lookup,
): Promise<AgentCard | undefined> {
  try {
    const headers = { accept: 'application/json', 'a2a-version': '1.0' };
    return importCard(await jsonIn(await fetch(base + CARD_PATH, { headers, signal }), id));
  } catch {
    return undefined;
  }
}

/** A distant partner's "localhost" is the caller's own machine. */
function addressIn(text: string, id: string, partnerNode: string | undefined): URL {
  const refuse = (cause: string): RegistryError =>
    new RegistryError(
      'unreachable',
      `${id} is registered at ${quote(text)}, which ${cause}. Its operator must register the address of its guard.`,
    );
  let address: URL;
  try {
    address = parseUrl(text);
  } catch {
    throw refuse('is not an HTTP address that can be called');
  }
  if (partnerNode && isLoopback(address.hostname) && !isLoopback(new URL(partnerNode).hostname))
    throw refuse('is on this computer');
  return address;
}
