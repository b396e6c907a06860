/** Suspending many agents with one confirmation, beside suspending one. A partner follows the feed. */
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { alternate, check, compare, type Figure, median } from '../rig/measure.js';
import { fullNode, pair } from '../rig/nodes.js';
import { Member, ORG } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export async function stopping(rig: Rig, { stopped, rounds, confirmations }: Sizes): Promise<Figure[]> {
  const home = await fullNode(rig, 2 * stopped);
  const partner = await rig.serve(rig.scratch(), { org: 'globex.example' });
  await pair(home, partner);
  const ids = Array.from({ length: stopped }, (_, index) => new Member(index).id);

  /** The partner has the last agent in its cache, so only the feed can make it refuse. */
  const timed = async (some: string[], suspend: () => Promise<unknown>): Promise<number> => {
    const canAct = async (): Promise<boolean> => (await partner.admin.get(`${some.at(-1)}@${ORG}`)).can_act;
    check(await canAct(), 'An agent was refused before it was suspended.');
    const started = performance.now();
    await suspend();
    const ms = performance.now() - started;
    check(!(await canAct()), 'The partner still lets a suspended agent act.');
    const { outcomes } = await home.admin.many.change(some, { action: 'unsuspend' }, { confirm: true });
    check(
      outcomes.every(({ outcome }) => outcome === 'changed'),
      'Not every agent had been suspended.',
    );
    return ms;
  };
  const one = ids.slice(0, 1);
  const byCommand = (some: string[]): Promise<number> =>
    timed(some, () =>
      promisify(execFile)(
        process.execPath,
        [MAIN, 'suspend', ...some, '--confirm', '--url', home.anchor.url],
        {
          env: { ...process.env, AGENT_REGISTRY_TOKEN: home.token },
        },
      ),
    );
  const times = await alternate(rounds, {
    async single() {
      const each: number[] = [];
      while (each.length < confirmations)
        each.push(await timed(one, () => home.admin.suspend(one[0] as string, {}, { confirm: true })));
      return median(each);
    },
    many: () => timed(ids, () => home.admin.many.change(ids, { action: 'suspend' }, { confirm: true })),
    singleCommand: () => byCommand(one),
    manyCommand: () => byCommand(ids),
  });
  const work = `Suspending ${stopped.toLocaleString('en')} agents with one confirmation`;
  return [
    compare(
      [`${work}, by command`, times.manyCommand],
      ['one agent', times.singleCommand],
      { atMost: 20 },
      'ms',
    ),
    compare([`${work}, by library`, times.many], ['one agent', times.single], { atMost: 20 }, 'ms'),
  ];
}
