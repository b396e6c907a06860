import { quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';

// ASCII only: two capabilities that look alike must be alike.
export const SEGMENT_CHARACTER = '[\\w./@+=~#-]';
const SEGMENT = new RegExp(`^${SEGMENT_CHARACTER}+$`);

/** Reads `deploy:staging`, or a prefix pattern such as `deploy:*`. */
export function parseCapability(text: string): string {
  const segments = (isPattern(text) ? `${text.slice(0, -1)}x` : text).split(':');
  const fits = text.length <= LIMITS.nameLength && segments.length <= LIMITS.capabilitySegments;
  if (fits && segments.every(isSegment)) return text;
  throw new RegistryError(
    'invalid_request',
    `${quote(text)} is not a capability. Join up to ${LIMITS.capabilitySegments} segments of letters, digits ` +
      `and ._-/@+=~# with ":", in at most ${LIMITS.nameLength} characters; "*" may only come last.`,
  );
}

export function isSegment(text: string): boolean {
  return SEGMENT.test(text);
}

export function isPattern(capability: string): boolean {
  return capability.endsWith('*');
}

/** Whether `grant` allows everything that `wanted` does. */
export function covers(grant: string, wanted: string): boolean {
  return isPattern(grant) ? begins(prefixOf(grant), wanted) : grant === wanted;
}

/** Two prefix patterns are either nested or disjoint, so this is all the overlap there can be. */
export function overlaps(a: string, b: string): boolean {
  return covers(a, b) || covers(b, a);
}

/** Whether any of `grants` covers a capability, by binary search: two full lists have 65,536 pairs. */
export function coveredBy(grants: readonly string[]): (wanted: string) => boolean {
  const exact = new Set(grants);
  // With no prefix inside another, only the last that sorts at or before a name can begin it.
  const prefixes: string[] = [];
  for (const prefix of grants.filter(isPattern).map(prefixOf).sort()) {
    if (!begins(prefixes.at(-1), prefix)) prefixes.push(prefix);
  }
  return (wanted) =>
    exact.has(wanted) || begins(prefixes[countWhile(prefixes, (prefix) => prefix <= wanted) - 1], wanted);
}

/** Those of `wanted` that `grants` do not allow in full. */
export function uncovered(wanted: readonly string[], grants: readonly string[]): string[] {
  const isCovered = coveredBy(grants);
  return wanted.filter((capability) => !isCovered(capability));
}

/** Whether anything is allowed by both lists. */
export function anyOverlap(a: readonly string[], b: readonly string[]): boolean {
  return a.some(coveredBy(b)) || b.some(coveredBy(a));
}

/** What both lists allow, in the order of `held` and then of `allowed`. The order is stored and signed. */
export function intersect(held: readonly string[], allowed: readonly string[]): string[] {
  if (allowed.includes('*')) return [...new Set(held)];
  return [...new Set(held.flatMap(narrowerTo(allowed)))];
}

/** What `allowed` leaves of each capability in turn. A name that an earlier one was narrowed to is not repeated. */
export function narrowerTo(allowed: readonly string[]): (capability: string) => string[] {
  const isAllowed = coveredBy(allowed);
  const left = allowed.map((name, index) => ({ name, index })).sort((a, b) => (a.name < b.name ? -1 : 1));
  const takeUnder = (prefix: string): string[] => {
    const from = countWhile(left, ({ name }) => name < prefix);
    const to = countWhile(left, ({ name }) => name < prefix || begins(prefix, name));
    const taken = left.splice(from, to - from);
    return taken.sort((a, b) => a.index - b.index).map(({ name }) => name);
  };
  return (capability) => {
    if (isAllowed(capability)) return [capability];
    return isPattern(capability) ? takeUnder(prefixOf(capability)) : [];
  };
}

function prefixOf(pattern: string): string {
  return pattern.slice(0, -1);
}

/** Several times quicker than `startsWith` on a long prefix. */
function begins(prefix: string | undefined, text: string): boolean {
  return prefix !== undefined && text.slice(0, prefix.length) === prefix;
}

/** How many items pass `holds`, given that those come first. */
function countWhile<T>(items: readonly T[], holds: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return low;
}
