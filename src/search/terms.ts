/**
 * What the index holds of an agent: the terms of the filters, and its stems with their counts. A stem's
 * term names who can see the text that it came from, so a search counts only what its caller could read.
 */
import { describedBy, termsOf } from '../core/agent/filter.js';
import type { Agent } from '../core/records.js';
import type { Pacer } from '../store/pacer.js';
import { passagesOf } from './passages.js';
import { stemsIn } from './stems.js';

/** In place of a stem, this counts all the words of a passage. */
export const LENGTH = '';

/** The capability that the text belongs to follows, if there is one. */
export const sharedPrefix = (stem: string): string => `s=${stem} `;
export const homeTerm = (stem: string): string => `h=${stem}`;

/** The largest agents take several turns. */
export async function indexTermsOf(agent: Agent, pacer: Pacer): Promise<Map<string, number>> {
  await pacer.pace();
  const counts = new Map(termsOf(agent).map((term) => [term, 1]));
  for (const { text, capability = '', staysHome } of passagesOf(describedBy(agent))) {
    await pacer.pace();
    const add = (stem: string, count: number): void => {
      const term = staysHome ? homeTerm(stem) : sharedPrefix(stem) + capability;
      counts.set(term, (counts.get(term) ?? 0) + count);
    };
    for (const [stem, count] of text ? stemsIn(text) : []) {
      add(stem, count);
      add(LENGTH, count);
    }
  }
  return counts;
}
