import { expect, it } from 'vitest';
import { GuardProcess } from './guard-process.js';
import { Load } from './load.js';
import { guardedLoad, mixedLoad, populate } from './mixed-load.js';
import { pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';

const SOAK_MS = size('SOAK_SECONDS', { short: 90, full: 600 }) * 1000;
/** The run is cut into this many stretches, with a sample after each. */
const STRETCHES = 30;
/** After the compiler and the caches have settled, and at the end. */
const [EARLY, LATE] = [
  [9, 14],
  [25, 30],
];

/**
 * The heap has room for code that is compiled late, and for the newest 8,192 calls, which have no index yet.
 * RSS has room for SQLite's page cache of 16 MB, which fills as the database grows.
 */
const ALLOWED_GROWTH = {
  heap_kib: 3072,
  external_kib: 1024,
  rss_kib: 32 * 1024,
  descriptors: 16,
  handles: 16,
};

/** A leak raises the least value in a window. The requests under way raise only the others. */
const floorOf = (samples, window, name) =>
  Math.min(...samples.slice(...window).map((sample) => sample[name]));

it(`holds no more memory or handles after ${SOAK_MS / 1000} s of mixed load`, {
  timeout: 2 * SOAK_MS + 300_000,
}, async () => {
  const options = { flags: ['--rate-limit', '0'], preloads: ['small-caches', 'footprint'] };
  const nodes = await Promise.all(
    ['acme.example', 'globex.example'].map((org) => startProcess(org, options)),
  );
  await pairProcesses(...nodes);
  const [acme, globex] = await Promise.all(nodes.map(populate));
  const guard = await new GuardProcess(acme.node, options.preloads).start();
  const processes = [...nodes, guard];

  const guarded = await guardedLoad(guard, acme, globex);
  const load = new Load({ ...mixedLoad(acme, globex), ...mixedLoad(globex, acme), ...guarded });
  const started = performance.now();
  const samples = processes.map(() => []);
  for (let stretch = 1; stretch <= STRETCHES; stretch++) {
    await load.run(started + (stretch * SOAK_MS) / STRETCHES - performance.now());
    for (const [at, node] of processes.entries())
      samples[at].push({ ...(await node.child.ask({})), requests: node.requests });
  }
  await load.stop();
  const seconds = Math.round((performance.now() - started) / 1000);

  for (const [at, node] of processes.entries()) {
    const [label, measured] = [node.org ?? 'guard', {}];
    for (const [name, allowed] of Object.entries(ALLOWED_GROWTH)) {
      const [early, late] = [EARLY, LATE].map((window) => floorOf(samples[at], window, name));
      measured[name] = `${early}->${late}`;
      expect.soft(late - early, `growth of ${name} at ${label}`).toBeLessThanOrEqual(allowed);
    }
    const between = floorOf(samples[at], LATE, 'requests') - floorOf(samples[at], EARLY, 'requests');
    report(`soak, ${label}`, { seconds, requests: node.requests, between_windows: between, ...measured });
  }
  const { token, grant, droppedStream } = load.counts;
  report('soak, access', { tokens: token + grant + droppedStream, confirmed_removals: grant });
  for (const [at, node] of nodes.entries())
    expect((await node.admin.peers.get(nodes[1 - at].org)).state).toBe('trusted');
  await expect.poll(() => guard.streams).toBe(0);
});
