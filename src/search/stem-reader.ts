/** Reads a block's stems as an audience sees them. */
import { coveredBy } from '../core/names/capabilities.js';
import type { Block } from './index/block.js';
import { HOME_STEM, homeTerm, LENGTH, SHARED_STEM, sharedPrefix } from './terms.js';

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

  /** `share` is what a partner or a stranger is shown. */
  constructor(share: readonly string[] | undefined) {
    this.#isHome = !share;
    this.#isShown = !share || share.includes('*') ? undefined : coveredBy(share);
  }

  /** Visits once each agent that has the stem, in the text that is shown. */
  each(block: Block, stem: string, visit: StemVisitor): void {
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

  /**
   * The stems and long forms in a block that begin with `letters`, in order, as one list for the shared text and
   * one for the text that stays home. They may be hidden: `each` tells who is shown to have one.
   */
  completions(block: Block, letters: string): Iterable<string>[] {
    return (this.#isHome ? [SHARED_STEM, HOME_STEM] : [SHARED_STEM]).map((kind) =>
      stemsFrom(block, kind, letters),
    );
  }

  /** How many words of each agent are shown. */
  lengths(block: Block): Uint32Array {
    const kept = this.#isShown ? undefined : this.#isHome ? homeLengths : sharedLengths;
    const lengths = kept?.get(block) ?? addUp(block, this.#placesOf(block, LENGTH, true));
    kept?.set(block, lengths);
    return lengths;
  }

  /** Above zero for each agent that has some capability or skill hidden. */
  hidden(block: Block): Uint32Array | undefined {
    return this.#isShown && addUp(block, this.#placesOf(block, LENGTH, false));
  }

  /** The terms of `stem`, in the text that is shown or in that which is not. */
  #placesOf(block: Block, stem: string, shown: boolean): number[] {
    const { terms } = block;
    const prefix = sharedPrefix(stem);
    const places: number[] = [];
    for (let place = terms.seek(prefix); terms.begins(place, prefix); place++) {
      const capability = this.#isShown && terms.at(place).slice(prefix.length);
      if ((!capability || this.#isShown?.(capability)) === shown) places.push(place);
    }
    const home = shown && this.#isHome ? terms.placeOf(homeTerm(stem)) : undefined;
    if (home !== undefined) places.push(home);
    return places;
  }
}

function* stemsFrom({ terms }: Block, kind: string, letters: string): Generator<string> {
  const prefix = kind + letters;
  for (let place = terms.seek(prefix), last = ''; terms.begins(place, prefix); place++) {
    const stem = terms.at(place).slice(kind.length).split(' ', 1)[0] as string;
    if (stem !== last) yield stem;
    last = stem;
  }
}

function addUp(block: Block, places: readonly number[], sums = new Uint32Array(block.size)): Uint32Array {
  const add: StemVisitor = (agent, count) => {
    sums[agent] = (sums[agent] as number) + count;
  };
  for (const place of places) block.each(place, add);
  return sums;
}
