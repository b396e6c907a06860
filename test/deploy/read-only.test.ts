/** A read-only root with no temporary folder, as `acme-admin` has in the compose file. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { startNode } from '../support/nodes.js';
import { giveToGroup, needsContainers, newVolume, startContainer } from './container.js';

beforeEach(needsContainers);

it('backs up to a new volume, restores, and verifies a log of over 8 MB', async () => {
  const node = await startNode();
  const metadata = { notes: 'x'.repeat(30_000) };
  await Promise.all(Array.from({ length: 300 }, (_, at) => node.register(`agent-${at}`, { metadata })));
  await node.stop();
  const [data, backups, restored] = [giveToGroup(node.options.data), newVolume(), newVolume()];
  const run = async (line: string, volume?: string) => {
    const mounts = [
      { source: backups, target: '/backups' },
      ...(volume ? [{ source: volume, target: '/data' }] : []),
    ];
    const { code, stdout, stderr } = await startContainer(['agent-registry', ...line.split(' '), '--json'], {
      mounts,
    }).ended;
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  };

  const { entries } = await run('backup /backups', data);
  expect(statSync(join(backups, 'log.jsonl')).size).toBeGreaterThan(8 * 2 ** 20);
  const reports = await Promise.all([
    run('restore /backups', restored),
    run('audit verify', data),
    // Nothing that it knows of can be written.
    run('audit verify /backups/log.jsonl'),
  ]);
  expect(reports).toMatchObject([{ entries }, { entries, checked: 'store' }, { entries, checked: 'log' }]);
  expect([...readdirSync(data), ...readdirSync(restored)].join(' ')).not.toContain('scratch');
});

it('keeps the working state on a volume if there is one, and otherwise in bounded memory', async () => {
  const script = `
    import { openScratch } from '/app/dist/store/sqlite/scratch.js';
    const bounds = ['/data', '/app'].map(openScratch).map((db) => [
      db.memory,
      db.pragma('max_page_count', { simple: true }) * db.pragma('page_size', { simple: true }),
    ]);
    console.log(JSON.stringify(bounds));`;
  const mounts = [{ source: newVolume(), target: '/data' }];
  const { stdout, stderr } = await startContainer(['node', '--input-type=module', '-e', script], { mounts })
    .ended;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual([
    [false, expect.any(Number)],
    [true, LIMITS.scratchMemoryBytes],
  ]);
});
