/** How long a ranked search takes, by words and with vectors. */
import { readFileSync } from 'node:fs';
import { alternate, check, compare, type Figure, median, until } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import { Member, textOf } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

/** Starts an embedding service, and gives the flags with which a node uses it. */
export async function embeddingFlags(rig: Rig, model: string): Promise<string[]> {
  const port = await rig.fork('rig/embeddings')<number>(model);
  return ['--embeddings', `http://127.0.0.1:${port}`, '--embeddings-model', model];
}

export function untilEmbedded({ logFile }: Served, agents: number): Promise<void> {
  const embedded = (): number =>
    [...readFileSync(logFile, 'utf8').matchAll(/"agents":(\d+),"msg":"agents were embedded"/g)].reduce(
      (sum, [, count]) => sum + Number(count),
      0,
    );
  return until('the vectors', async () => embedded() >= agents, 200, 1_800_000);
}

async function medianMs(count: number, work: (at: number) => Promise<void>): Promise<number> {
  const times: number[] = [];
  for (let at = 0; at < count; at++) {
    const start = performance.now();
    await work(at);
    times.push(performance.now() - start);
  }
  return median(times);
}

export async function search(rig: Rig, { agents, rounds, searches }: Sizes): Promise<Figure[]> {
  const byWords = await fullNode(rig, agents, [], true);
  const withVectors = await fullNode(rig, agents, await embeddingFlags(rig, 'words'), true);
  await untilEmbedded(withVectors, agents);

  // The first eight words of an agent's description. The warm-up leaves their vectors in the node's cache.
  const wanted = (at: number): Member => new Member(Math.floor((at * agents) / searches.timed));
  const searchAt = async ({ admin }: Served): Promise<number> => {
    let firsts = 0;
    const ms = await medianMs(searches.timed, async (at) => {
      const { id, index } = wanted(at);
      const { agents: found, notes } = await admin.search(textOf(`agent ${index}`, 8));
      check(found.length === 10 && !notes, 'A search fell short.');
      if (found[0]?.agent_id === id) firsts += 1;
    });
    check(
      firsts >= 0.8 * searches.timed,
      `Only ${firsts} searches put first the agent whose words they used.`,
    );
    return ms;
  };
  const ms = await alternate(rounds, {
    words: () => searchAt(byWords),
    vectors: () => searchAt(withVectors),
    beginning: () =>
      medianMs(searches.timed, async (at) => {
        const { agents: found } = await byWords.admin.search(
          textOf(`agent ${wanted(at).index}`, 1).slice(0, 3),
        );
        check(found.length > 0, 'The beginning of a word found nothing.');
      }),
    lookup: () => medianMs(searches.timed, async (at) => void (await byWords.admin.get(wanted(at).id))),
  });
  const row = (work: string, samples: number[], atMost: number): Figure => ({
    ...compare(
      [`${work}, ${agents.toLocaleString('en')} agents`, samples],
      ['a lookup', ms.lookup],
      { atMost },
      'ms',
    ),
    // The target is a time.
    ratio: undefined,
  });
  return [
    row('Search by words', ms.words, 20),
    row('Search by the beginning of a word', ms.beginning, 20),
    row('Search with vectors', ms.vectors, 60),
  ];
}
