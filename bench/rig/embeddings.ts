/** An embedding service. It is sent the name of the model to serve, and answers with its port. */
import { hash } from 'node:crypto';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { KEPT } from './population.js';

type Embed = (text: string) => Promise<number[]>;

const DIMENSIONS = 384;
const directions = new Map<string, Int8Array>();

/** The sum of a random direction for each word. It has the size of a real model's vector, at none of the cost. */
async function byWords(text: string): Promise<number[]> {
  const sum = new Array<number>(DIMENSIONS).fill(0);
  for (const word of text.split(/\W+/).filter((word) => /^[a-z]{7}$/.test(word))) {
    const direction =
      directions.get(word) ??
      new Int8Array(Buffer.concat([0, 1, 2, 3, 4, 5].map((part) => hash('sha512', word + part, 'buffer'))));
    directions.set(word, direction);
    for (let at = 0; at < DIMENSIONS; at++) sum[at] = (sum[at] as number) + (direction[at] as number);
  }
  return sum;
}

async function load(model: string): Promise<Embed> {
  const { pipeline } = createRequire(KEPT)('@huggingface/transformers');
  const extract = await pipeline('feature-extraction', model, { dtype: 'q8' });
  // One at a time: in 8 bits, a vector depends on the other texts of its batch.
  return async (text) => [...(await extract(text, { pooling: 'mean', normalize: true })).data];
}

process.once('message', async (model: string) => {
  const embed = model === 'words' ? byWords : await load(model);
  const server = createServer({ keepAliveTimeout: 60_000 }, async (request, response) => {
    const data = [];
    for (const [index, text] of ((await json(request)) as { input: string[] }).input.entries())
      data.push({ index, embedding: await embed(text) });
    response.end(JSON.stringify({ data }));
  });
  server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
});
