/**
 * What the index holds of an agent: the terms of the filters, its name, and its stems with their counts. A
 * stem's term names who can see the text that it came from, so a search counts only what its caller could read.
 */
import { describedBy, termsOf } from '../core/agent/filter.js';
import { cardIn } from '../core/card/card.js';
import { LIMITS } from '../core/limits.js';
import type { Agent } from '../core/records.js';
import type { Pacer } from '../store/pacer.js';
import { foldName } from './names.js';
import { passagesOf } from './passages.js';
import { stemsIn } from './stems.js';

/** In place of a stem, this counts all the words of a passage. */
export const LENGTH = '';

export const SHARED_STEM = 's=';
export const HOME_STEM = 'h=';

/** The capability that the text belongs to follows, if there is one. */
export const sharedPrefix = (stem: string): string => `${SHARED_STEM}${stem} `;
export const homeTerm = (stem: string): string => HOME_STEM + stem;
export const nameTerm = (folded: string): string => `name=${folded.slice(0, LIMITS.rankedNameLength)}`;

/** The largest agents take several turns. */
export async function indexTermsOf(agent: Agent, pacer: Pacer): Promise<Map<string, number>> {
  await pacer.pace();
  const counts = new Map(termsOf(agent).map((term) => [term, 1]));
  const name = foldName(cardIn(agent.metadata)?.name ?? '');
  if (name) counts.set(nameTerm(name), 1);
  for (const { text, capability = '', staysHome } of passagesOf(describedBy(agent))) {
    await pacer.pace();
    const add = (stem: string, count: number): void => {
      const term = staysHome ? homeTerm(stem) : sharedPrefix(stem) + capability;
      counts.set(term, (counts.get(term) ?? 0) + count);
    };
    if (!text) continue;
    const { stems, length } = stemsIn(text);
    for (const { stem, count, longForm } of stems) {
      add(stem, count);
      if (longForm) add(longForm, count);
    }
    if (length > 0) add(LENGTH, length);
  }
  return counts;
}
