import { LRUCache } from 'lru-cache';
import type { Right } from '../core/api/replies.js';
import { LIMITS } from '../core/limits.js';

/** A right in memory, without its texts. */
const RIGHT_BYTES = 120;

/**
 * Keeps one copy of each right, condition and group. A pattern's grant gives every caller the same rights, and the
 * node repeats a grant's condition for each of its capabilities.
 */
export class SharedRights {
  readonly #rights = new LRUCache<string, Right>({
    maxSize: LIMITS.sharedRightsBytes,
    sizeCalculation: (_right, key) => RIGHT_BYTES + 2 * key.length,
  });
  readonly #conditions = new LRUCache<string, string>({ max: LIMITS.compiledConditions });
  readonly #groups = new LRUCache<string, string>({ max: LIMITS.sharedGroups });

  share(rights: readonly Right[]): Right[] {
    return rights.map((right) => {
      const key = `${right.grant_id ?? right.source} ${right.capability}`;
      const known = this.#rights.get(key);
      if (known && known.when === right.when && known.until === right.until) return known;
      const own =
        right.when === undefined ? right : { ...right, when: oneCopy(this.#conditions, right.when) };
      this.#rights.set(key, own);
      return own;
    });
  }

  shareGroups(groups: readonly string[]): string[] {
    return groups.map((group) => oneCopy(this.#groups, group));
  }
}

function oneCopy(copies: LRUCache<string, string>, text: string): string {
  const known = copies.get(text) ?? text;
  copies.set(known, known);
  return known;
}
