/** Which service an app asks for, and how much of it. */
import { quote, tried } from '../errors.js';
import { LIMITS } from '../limits.js';
import { coveredBy, intersect, parseCapability } from '../names/capabilities.js';
import { liesUnder, scopeIn } from '../oauth/access-token.js';
import { oauthError } from '../oauth/grant.js';

/** OpenID Connect's, which clients add by habit. They ask for no right. */
const IGNORED_SCOPES: readonly string[] = [
  'openid',
  'offline_access',
  'profile',
  'email',
  'address',
  'phone',
];

/** The capabilities that `scope` asks for, or undefined if it leaves them to the node. */
export function capabilitiesIn(scope: string | undefined): string[] | undefined {
  const asked = scopeIn(scope ?? '').filter((name) => !IGNORED_SCOPES.includes(name));
  if (asked.length > LIMITS.listItems)
    throw oauthError('invalid_scope', `Ask for at most ${LIMITS.listItems} capabilities.`);
  return asked.length === 0 ? undefined : asked.filter((name) => tried(() => parseCapability(name)));
}

/** What is `asked` for within `offered`. Clients merge the scopes of several servers, so the rest is dropped. */
export function scopeWithin(offered: readonly string[], asked: readonly string[] | undefined): string[] {
  const capabilities = intersect(offered, asked ?? ['*']).slice(0, LIMITS.listItems);
  if (capabilities.length > 0) return capabilities.sort();
  throw oauthError(
    'invalid_scope',
    asked
      ? 'Nothing in the scope can be had at this service. Ask for the scope that the service names, or for none.'
      : 'This service names no capability. Give its guard --capability.',
  );
}

/**
 * The service with the longest address that `resource` lies under. Some clients send only the origin, which
 * will do if one service is there. Of several with one address, the first is taken.
 */
export function serviceAt<S extends { url: string }>(
  resource: string,
  services: readonly S[],
): S | undefined {
  const isPlain = resource.length <= LIMITS.textLength && /^[\x21\x22\x24-\x7e]+$/.test(resource);
  if (!isPlain || !URL.canParse(resource)) return undefined;
  const { origin } = new URL(resource);
  const near = services.filter(({ url }) => url.startsWith(origin));
  const above = near.filter(({ url }) => liesUnder(resource, url));
  // Depth decides and not length, so that a final slash wins nothing.
  const longest = above.reduce(
    (best, next) => (best && liesUnder(best.url, next.url) ? best : next),
    above[0],
  );
  return longest ?? onlyOne(near.filter(({ url }) => liesUnder(url, resource)));
}

/** With no `resource`, the scope must leave one service. */
export function chooseService<S extends { url: string; capabilities: string[] }>(
  resource: string | undefined,
  asked: readonly string[] | undefined,
  services: readonly S[],
): S {
  const isAsked = coveredBy(asked ?? ['*']);
  const fits = ({ capabilities }: S): boolean =>
    capabilities.some(isAsked) || !!asked?.some(coveredBy(capabilities));
  const service = resource === undefined ? onlyOne(services.filter(fits)) : serviceAt(resource, services);
  if (service) return service;
  throw oauthError(
    'invalid_target',
    resource === undefined
      ? 'Give the URL of the service as resource.'
      : `No guard has announced a service at ${quote(resource, 200)}. Use the guard's --url, and give the guard a token with the role guard.`,
  );
}

function onlyOne<S extends { url: string }>(services: readonly S[]): S | undefined {
  return services.every(({ url }) => url === services[0]?.url) ? services[0] : undefined;
}
