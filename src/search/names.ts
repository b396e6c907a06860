/** An agent whose ID or name is the whole text comes before all others, whatever their words or meaning. */
import type { AgentView } from '../core/api/replies.js';
import { cardIn } from '../core/card/card.js';

/** Without regard to case, or to what separates the words. The index stores the result. */
export function foldName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, ' ')
    .trim();
}

/** An ID goes before a name, since any owner can give a card the name that is another agent's ID. */
const CLOSENESS = { none: 0, foldedName: 1, name: 2, partnersId: 3, id: 4 };

/** The text of a search, read as an agent's ID or name. */
export class TypedName {
  readonly id: string;
  readonly folded: string;
  readonly #org: string | undefined;
  readonly #text: string;

  constructor(text: string) {
    this.#text = text.trim();
    const [id = '', ...org] = this.#text.toLowerCase().split('@');
    this.id = id;
    this.#org = org.length > 0 ? org.join('@') : undefined;
    this.folded = foldName(text);
  }

  /** Zero if the text does not name the agent. A bare ID means this node's own agent before a partner's. */
  closenessTo({ agent_id, org, metadata }: AgentView, isOwn: boolean): number {
    if (agent_id.split('@')[0] === this.id && (this.#org ?? org) === org)
      return isOwn || this.#org ? CLOSENESS.id : CLOSENESS.partnersId;
    const name = cardIn(metadata)?.name;
    if (name === undefined) return CLOSENESS.none;
    if (name.trim() === this.#text) return CLOSENESS.name;
    return this.folded && foldName(name) === this.folded ? CLOSENESS.foldedName : CLOSENESS.none;
  }
}

/** Raises each named agent's score above those of all that are less close, so that scores agree with the order. */
export function liftNamed(scores: readonly number[], closeness: readonly number[]): number[] {
  const lifted = [...scores];
  for (const level of [...new Set(closeness)].filter(Boolean).sort()) {
    const below = lifted.reduce(
      (most, score, at) => ((closeness[at] as number) < level ? Math.max(most, score) : most),
      0,
    );
    // A name can be all stop words, and then has no score of its own.
    for (const [at, score] of scores.entries())
      if (closeness[at] === level) lifted[at] = below + Math.max(score, below / 10) || 1;
  }
  return lifted;
}
