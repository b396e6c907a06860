import type { Outbound } from '../core/ports/outbound.js';
import type { Store } from '../store/store.js';
import { Embedder, type EmbedderOptions } from './embedder.js';
import { type EmbeddingService, Embeddings } from './embeddings.js';
import { AgentIndex } from './index/agent-index.js';
import { Ranking } from './ranking.js';
import { Vectors } from './vectors.js';

export interface SearchServices {
  index: AgentIndex;
  ranking: Ranking;
  /** Keeps the index and the vectors up to date until `signal` aborts. A search catches the index up by itself. */
  run(signal: AbortSignal): Promise<unknown>;
}

export async function openSearch(
  parts: Omit<EmbedderOptions, 'index'> & { store: Store; outbound: Outbound },
  service: EmbeddingService | undefined,
): Promise<SearchServices> {
  const { store, log, outbound, clock, logger } = parts;
  const index = await AgentIndex.open(store, log, clock, logger);
  const vectors = service && new Vectors(store, new Embeddings(service, outbound, clock));
  const embedder = vectors && new Embedder({ ...parts, index }, vectors);
  return {
    index,
    ranking: new Ranking(index, vectors, clock, logger),
    run: (signal) => Promise.all([index.run(signal), embedder?.run(signal)]),
  };
}
