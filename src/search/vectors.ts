/** The vectors of texts: from memory, from the store for this node's own agents, or from the service. */
import { LRUCache } from 'lru-cache';
import { digest } from '../core/encoding/bytes.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Store } from '../store/store.js';
import type { Embeddings } from './embeddings.js';
import type { Vector } from './vector.js';

/** Like the index, these are outside the log and in no backup. */
const KIND = 'derived:vector';

interface StoredVector {
  /** Of the space and the text. */
  digest: string;
  vector: Vector;
  version: number;
}

export interface TextToEmbed {
  text: string;
  /** The agent of ours whose summary it is. */
  id?: string;
}

export class Vectors {
  readonly #recent = new LRUCache<string, Vector>({
    maxSize: LIMITS.cachedVectorsBytes,
    sizeCalculation: (vector) => 256 + vector.length,
  });

  constructor(
    private readonly store: Store,
    private readonly embeddings: Embeddings,
  ) {}

  /** What is left of a pause that the service has asked for. */
  get pauseMs(): number {
    return this.embeddings.pauseMs;
  }

  /** `term` is what the index holds for an agent that has a vector in the same space. */
  async ofQuery(text: string, signal: AbortSignal): Promise<{ vector: Vector; term: string }> {
    const key = `query ${digest(text)}`;
    const vector = this.#recent.get(key) ?? ((await this.embeddings.embed([text], signal))[0] as Vector);
    this.#recent.set(key, vector);
    return { vector, term: `vector=${this.embeddings.spaceOf(vector)}` };
  }

  async stored(id: string): Promise<StoredVector | undefined> {
    const row = await this.store.get(KIND, id);
    if (!row) return undefined;
    const { digest, vector } = JSON.parse(row.json);
    return { digest, vector: new Int8Array(Buffer.from(vector, 'base64')), version: row.version };
  }

  /** In the space of `like`. With `keep`, those of our agents are stored. */
  async of(
    texts: readonly TextToEmbed[],
    like: Vector,
    signal: AbortSignal,
    keep = false,
  ): Promise<Vector[]> {
    const space = this.embeddings.spaceOf(like);
    const items = await Promise.all(
      texts.map(async ({ text, id }) => {
        const key = digest(`${space}\n${text}`);
        const held = this.#recent.get(key);
        const stored = id !== undefined && (keep || !held) ? await this.stored(id) : undefined;
        return { text, id, key, stored, vector: stored?.digest === key ? stored.vector : held };
      }),
    );
    const lacking = items.filter(({ vector }) => !vector);
    while (lacking.length > 0) {
      const batch = lacking.splice(0, LIMITS.embeddingBatch);
      const vectors = await this.embeddings.embed(
        batch.map(({ text }) => text),
        signal,
      );
      if (vectors[0]?.length !== like.length) {
        this.#recent.clear();
        throw new RegistryError('unavailable', 'The embedding service now gives vectors of another length.');
      }
      for (const [at, item] of batch.entries()) {
        item.vector = vectors[at];
        if (!keep) this.#recent.set(item.key, item.vector);
      }
    }
    // A write that loses a race lost to another replica's, of the same vector.
    const writes = items.map(({ id, key, stored, vector }) => {
      if (!keep || id === undefined || stored?.digest === key) return undefined;
      const json = JSON.stringify({ digest: key, vector: Buffer.from(vector as Vector).toString('base64') });
      return this.store.putNote({ kind: KIND, id, json, due: null, expected: stored?.version });
    });
    await Promise.all(writes);
    return items.map(({ vector }) => vector as Vector);
  }
}
