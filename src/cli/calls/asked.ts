/** What a search of calls did and did not ask, so that nobody takes an empty answer for an idle agent. */
import type { CallSearch, RegistryClient } from '../../client/index.js';
import { hasCode } from '../../core/errors.js';
import { appIdIn } from '../../core/people/names.js';

type Asked = Omit<CallSearch, 'limit' | 'cursor'>;

export function nothingFound({ org, ...filters }: Asked, home: string, isWhole: boolean): string {
  const given = Object.entries(filters).filter(([, value]) => value !== undefined);
  const terms = given.map(([name, value]) => `${name} ${value}`).join(', ');
  const where =
    org === '*' ? `${home} or its partners` : !org || org === home ? home : `${org}, by ${home}'s agents,`;
  const found = isWhole ? 'is recorded' : 'was found';
  return `No call at ${where} ${found}${terms && ` with ${terms}`}.${isWhole ? '' : ' But the answer is not whole.'}`;
}

/** `agent` is the one that was named, or that is reading its own. */
export function notAsked(agent: string | undefined, org: string | undefined, home: string): string[] {
  // An app works only at home.
  if (agent !== undefined && appIdIn(agent) !== undefined) return [];
  const agentsOrg = agent?.split('@')[1]?.toLowerCase() ?? home;
  if (agentsOrg !== home)
    return [`Only ${agentsOrg} can ask what ${agent} did outside ${home}, so this covers no more than that.`];
  if (org === undefined || org === home)
    return [
      `Partners were not asked. For what ${agent ?? "this organisation's agents"} did there, add --org '*'.`,
    ];
  return org === '*'
    ? []
    : [`Only ${org} was asked. For the calls here and at every partner, use --org '*'.`];
}

/** A mistyped ID matches nothing too. */
export async function unknownAgent(registry: RegistryClient, agent: string | undefined): Promise<string[]> {
  if (agent === undefined || agent.includes('*') || appIdIn(agent) !== undefined) return [];
  const error = await registry.get(agent).then(
    () => undefined,
    (cause: unknown) => cause,
  );
  return hasCode(error, 'agent_not_found') ? [`No agent ${agent} is known here. Check the ID.`] : [];
}
