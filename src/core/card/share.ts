/** What a partner is shown of a card. A skill's ID turns up outside `skills` too, as an OAuth scope above all. */
import { isObject, type JsonObject } from '../encoding/json.js';
import { coveredBy } from '../names/capabilities.js';
import { asChecked, cardIn, servedCard } from './card.js';
import { mapMembers } from './members.js';
import { type AgentCard, isForeignExtension } from './schema.js';

type Requirements = AgentCard['securityRequirements'];
type Hidden = ReadonlySet<unknown>;

/** The card with the skills that the agent holds and `share` covers, and no name of those that `share` hides. */
export function sharedCard(
  agent: { metadata: JsonObject; capabilities: readonly string[] },
  share: readonly string[],
): AgentCard | undefined {
  const [whole, held] = [cardIn(agent.metadata), servedCard(agent)];
  if (!whole || !held) return undefined;
  const extensions = held.capabilities?.extensions;
  // A card that was copied from a registry lists every capability in that registry's extension.
  if (share.includes('*') && (extensions ?? []).every(isForeignExtension)) return held;

  const isShared = coveredBy(share);
  const skills = held.skills.filter(({ id }) => isShared(id));
  const hiddenSkills = whole.skills.filter(({ id }) => !isShared(id));
  const needed = new Set([held, ...skills].flatMap(namesRequiredBy));
  const unneeded = new Set(hiddenSkills.flatMap(namesRequiredBy).filter((name) => !needed.has(name)));
  const hidden = new Set([
    ...hiddenSkills.map(({ id }) => id),
    ...agent.capabilities.filter((capability) => !isShared(capability)),
    ...unneeded,
  ]);
  const schemes = Object.entries(held.securitySchemes ?? {}).filter(([name]) => !unneeded.has(name));
  return asChecked({
    ...held,
    capabilities: held.capabilities && {
      ...held.capabilities,
      extensions: extensions
        ?.filter(isForeignExtension)
        .map((extension) => ({ ...extension, params: without(hidden, extension.params) })),
    },
    securitySchemes:
      held.securitySchemes &&
      Object.fromEntries(schemes.map(([name, scheme]) => [name, withoutScopes(hidden, scheme)])),
    securityRequirements: requiring(hidden, held.securityRequirements),
    skills: skills.map((skill) => ({
      ...skill,
      tags: without(hidden, skill.tags),
      securityRequirements: requiring(hidden, skill.securityRequirements),
    })),
  });
}

/** The schemes and the scopes. */
function namesRequiredBy({ securityRequirements }: { securityRequirements?: Requirements }): string[] {
  return (securityRequirements ?? []).flatMap(({ schemes }) =>
    Object.entries(schemes ?? {}).flatMap(([name, { list }]) => [name, ...(list ?? [])]),
  );
}

function requiring(hidden: Hidden, requirements: Requirements): Requirements {
  return requirements?.map(({ schemes }) => ({
    schemes:
      schemes &&
      Object.fromEntries(
        Object.entries(schemes).map(([name, { list }]) => [name, { list: without(hidden, list) }]),
      ),
  }));
}

function withoutScopes(hidden: Hidden, scheme: JsonObject): JsonObject {
  const oauth = scheme.oauth2SecurityScheme;
  if (!isObject(oauth) || !isObject(oauth.flows)) return scheme;
  const flows = mapMembers(oauth.flows, (flow) =>
    isObject(flow) ? { ...flow, scopes: without(hidden, flow.scopes) } : flow,
  );
  return { oauth2SecurityScheme: { ...oauth, flows } };
}

/** Leaves out each member and item that is a hidden name or is filed under one, and each object that has one as a value. */
function without<T>(hidden: Hidden, value: T): T {
  const isShown = (item: unknown): boolean =>
    !hidden.has(item) && !(isObject(item) && Object.values(item).some((member) => hidden.has(member)));
  if (Array.isArray(value)) return value.filter(isShown).map((item) => without(hidden, item)) as T;
  if (!isObject(value)) return value;
  const members = Object.entries(value).filter(([name, member]) => !hidden.has(name) && isShown(member));
  return Object.fromEntries(members.map(([name, member]) => [name, without(hidden, member)])) as T;
}
