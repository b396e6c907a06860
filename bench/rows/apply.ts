/** What it costs to find that a large file needs no change. */
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import { membersOf } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Both sides are commands, as a CI job runs them. The baseline takes two, since no one command lists both. */
export async function apply(rig: Rig, { applied: count, rounds }: Sizes): Promise<Figure[]> {
  const { admin, anchor, token } = await fullNode(rig, count);
  const grants = membersOf({ from: 0, count }).map(({ id }, at) => ({
    name: `logs-${at}`,
    to: id,
    capabilities: ['logs:read'],
  }));
  await admin.setup.apply([{ name: 'grants', text: JSON.stringify({ grants }) }], { set: 'main' });
  const file = `${rig.scratch()}.yaml`;
  writeFileSync(file, await admin.setup.export());

  const env = { ...process.env, AGENT_REGISTRY_URL: anchor.url, AGENT_REGISTRY_TOKEN: token };
  const msOf = async (args: string[], list: string, length: number): Promise<number> => {
    const start = performance.now();
    const { stdout } = await promisify(execFile)(process.execPath, [CLI, ...args, '--json'], {
      env,
      maxBuffer: 2 ** 28,
    });
    const ms = performance.now() - start;
    check(JSON.parse(stdout)[list].length === length, `${args[0]} did not give ${length} ${list}.`);
    return ms;
  };
  const unchanged = (command: string) => () =>
    msOf([command, file, '--set', 'main', '--prune'], 'changes', 0);
  const { listing, ...ms } = await alternate(rounds, {
    listing: async () =>
      (await msOf(['list'], 'agents', count)) + (await msOf(['grant', 'list'], 'grants', count)),
    diff: unchanged('diff'),
    'unchanged apply': unchanged('apply'),
  });
  const size = count.toLocaleString('en');
  return Object.entries(ms).map(([work, samples]) =>
    compare(
      [`${work}, ${size} agents and ${size} grants`, samples],
      ['list and grant list', listing],
      { atMost: 2 },
      'ms',
    ),
  );
}
