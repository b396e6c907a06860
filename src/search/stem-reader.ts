/** Reads a block's stems as an audience sees them. */
import { coveredBy } from '../core/names/capabilities.js';
import type { Block } from './index/block.js';
import { homeTerm, LENGTH, sharedPrefix } from './terms.js';

type StemVisitor = (agent: number, count: number) => void;

/** Every search needs these. They go with their block, which never changes. */
const homeLengths = new WeakMap<Block, Uint32Array>();
const sharedLengths = new WeakMap<Block, Uint32Array>();

export class StemReader {
  /** Undefined if every capability is shown. */
  readonly #isShown: ((capability: string) => boolean) | undefined;
  readonly #isHome: boolean;
  /** All zeros between calls. */
  #sums = new Uint32Array(0);

  /** For each stem, the prefix of its shared terms and its home term. The last is `LENGTH`. */
  readonly #terms: [string, string][];

  /** `share` is what a partner or a stranger is shown. */
  constructor(stems: readonly string[], share: readonly string[] | undefined) {
    this.#terms = [...stems, LENGTH].map((stem) => [sharedPrefix(stem), homeTerm(stem)]);
    this.#isHome = !share;
    this.#isShown = !share || share.includes('*') ? undefined : coveredBy(share);
  }

  /** Visits once each agent that has the stem with this number, in the text that is shown. */
  each(block: Block, stem: number, visit: StemVisitor): void {
    const places = this.#placesOf(block, stem, true);
    if (places.length < 2) {
      for (const place of places) block.each(place, visit);
      return;
    }
    if (this.#sums.length < block.size) this.#sums = new Uint32Array(2 * block.size);
    const sums = addUp(block, places, this.#sums);
    const report = (agent: number): void => {
      if (sums[agent]) visit(agent, sums[agent]);
      sums[agent] = 0;
    };
    for (const place of places) block.each(place, report);
  }

  /** How many words of each agent are shown. */
  lengths(block: Block): Uint32Array {
    const kept = this.#isShown ? undefined : this.#isHome ? homeLengths : sharedLengths;
    const lengths = kept?.get(block) ?? addUp(block, this.#placesOf(block, this.#terms.length - 1, true));
    kept?.set(block, lengths);
    return lengths;
  }

  /** Above zero for each agent that has some capability or skill hidden. */
  hidden(block: Block): Uint32Array | undefined {
    return this.#isShown && addUp(block, this.#placesOf(block, this.#terms.length - 1, false));
  }

  /** The terms of `stem`, in the text that is shown or in that which is not. */
  #placesOf(block: Block, stem: number, shown: boolean): number[] {
    const { terms } = block;
    const [prefix, atHome] = this.#terms[stem] as [string, string];
    const places: number[] = [];
    for (let place = terms.seek(prefix); terms.begins(place, prefix); place++) {
      const capability = this.#isShown && terms.at(place).slice(prefix.length);
      if ((!capability || this.#isShown?.(capability)) === shown) places.push(place);
    }
    const home = shown && this.#isHome ? terms.placeOf(atHome) : undefined;
    if (home !== undefined) places.push(home);
    return places;
  }
}

function addUp(block: Block, places: readonly number[], sums = new Uint32Array(block.size)): Uint32Array {
  const add: StemVisitor = (agent, count) => {
    sums[agent] = (sums[agent] as number) + count;
  };
  for (const place of places) block.each(place, add);
  return sums;
}
