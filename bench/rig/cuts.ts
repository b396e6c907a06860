/** How soon a guard cuts a stream, once its right is withdrawn at a partner. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type GuardScene, openStream, tokenFor } from './guard-scene.js';
import { check, median } from './measure.js';

export interface DoomedCaller {
  token: string;
  withdraw(): Promise<unknown>;
}

/** From the request that withdraws the right. By default, each caller is an agent that is then revoked. */
export async function medianCutMs(
  scene: GuardScene,
  url: string,
  count: number,
  callerNamed = async (id: string): Promise<DoomedCaller> => ({
    token: await tokenFor(scene, id, url),
    withdraw: () => scene.globex.admin.revoke(id),
  }),
): Promise<number> {
  const times: number[] = [];
  while (times.length < count) {
    const id = `doomed-${randomUUID()}`;
    const { token, withdraw } = await callerNamed(id);
    const stream = await openStream(url, token);
    const cut = once(stream, 'end', { signal: AbortSignal.timeout(10_000) }).then(
      () => Number.NaN,
      ({ code }) => (code === 'ECONNRESET' ? performance.now() : Number.NaN),
    );
    const sent = performance.now();
    await withdraw();
    const ms = (await cut) - sent;
    check(ms > 0, `The stream of ${id} was not cut when it lost its right.`);
    times.push(ms);
  }
  return median(times);
}
