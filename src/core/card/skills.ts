/** The capabilities that stand for a card's skills, and that a caller of its agent needs. */
import { digest } from '../encoding/bytes.js';
import { LIMITS } from '../limits.js';
import { isPattern, isSegment } from '../names/capabilities.js';
import type { AgentCard } from './schema.js';

/** The name of the security scheme on a guard's card. */
export const GUARD_SCHEME = 'agent-registry';

const HASH_DIGITS = 16;

/**
 * A skill's ID may be any text. One that is no capability becomes a readable stem and a hash, which keeps two
 * such IDs apart: `Convert currency` is `Convert-currency~` and 16 hex digits. A pattern is left for the caller to judge.
 */
export function capabilityOfSkill(id: string): string {
  const segments = (isPattern(id) ? `${id.slice(0, -1)}x` : id).split(':');
  const fits = id.length <= LIMITS.nameLength && segments.length <= LIMITS.capabilitySegments;
  if (id === '' || (fits && segments.every(isSegment))) return id;
  const stem = id
    .split(':')
    .map((segment) =>
      [...segment]
        .map((char) => (isSegment(char) ? char : '-'))
        .join('')
        .replace(/-+/g, '-'),
    )
    .filter((segment) => segment !== '')
    .slice(0, LIMITS.capabilitySegments)
    .join(':');
  return `${stem.slice(0, LIMITS.nameLength - HASH_DIGITS - 1)}~${digest(id).slice(-HASH_DIGITS)}`;
}

/** A message names no skill, so a guard demands them all, or else what its card lists as scopes. */
export function neededToHire({
  skills,
  securityRequirements,
}: Pick<AgentCard, 'skills' | 'securityRequirements'>): string[] {
  const scopes = (securityRequirements ?? []).flatMap(({ schemes }) => schemes?.[GUARD_SCHEME]?.list ?? []);
  return [...new Set([...skills.map(({ id }) => id), ...scopes.map(capabilityOfSkill)])];
}
