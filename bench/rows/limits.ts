/** What a limit adds to a guarded call. All callers are Globex's, at one guard of Acme's. */
import { each } from '../rig/each.js';
import { RESULT, startGuard, startScene, tokenFor } from '../rig/guard-scene.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const capabilities = ['files:read_file'];

export async function limits(rig: Rig, { limits: size, ms }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const { grants } = scene.acme.admin;
  // The scene's own grant would bypass every limit.
  for await (const { grant_id } of grants.list()) await grants.remove(grant_id);
  const { url } = await startGuard(rig, scene);
  const port = Number(new URL(url).port);

  const sideOf = async (name: string, terms: object): Promise<() => Promise<number>> => {
    await grants.add({ name, to: `${name}-*@globex.example`, capabilities, ...terms });
    const of = {
      tokens: await each(size.callers, (at) => tokenFor(scene, `${name}-${at}`, url)),
      result: RESULT,
    };
    // One call with each token, so that no round has a caller that the guard must ask about.
    await rig.rate({ port, workload: 'toolCall', of, inFlight: 4 });
    return () => rig.rate({ port, workload: 'toolCall', of, ms: ms / 2 });
  };
  const limit = { calls: 1_000_000_000, per: '366d' };
  const calls = await alternate(size.rounds, {
    shared: await sideOf('shared', { limit }),
    apart: await sideOf('apart', { limit: { ...limit, each: true } }),
    plain: await sideOf('plain', {}),
  });
  for (const name of ['shared', 'apart'])
    check(
      ((await grants.get(name)).limit_use?.calls ?? 0) > size.callers,
      `The calls of ${name} were not counted.`,
    );

  return [
    compare(['Guarded `tools/call` under a limit', calls.shared], ['with none', calls.plain], {
      atLeast: 0.5,
    }),
    compare(['The same under a limit for each caller', calls.apart], ['with none', calls.plain], {
      atLeast: 0.5,
    }),
  ];
}
