// A preload that tells the parent what this process holds after a full collection.
import { readdirSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';

process.on('message', async () => {
  // The second collection takes what the first one's finalizers let go.
  globalThis.gc();
  await turn();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  process.send({
    heap_kib: Math.round(heapUsed / 1024),
    external_kib: Math.round(external / 1024),
    rss_kib: Math.round(rss / 1024),
    descriptors: readdirSync('/dev/fd').length,
    handles: process.getActiveResourcesInfo().length,
  });
});
process.channel.unref();
