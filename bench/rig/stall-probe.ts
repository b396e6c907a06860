/** Loaded into a node. Answers each message with the worst that it has seen since the one before. */
import { existsSync, openSync, readSync } from 'node:fs';
import { getHeapStatistics } from 'node:v8';

export interface Worst {
  /** The longest gap between two turns of the event loop, in the thread's own CPU time. */
  cpuMs: number;
  /** The same by the clock, which also counts the disk and other processes. */
  wallMs: number;
  heapMb: number;
}

const SCHEDSTAT = '/proc/thread-self/schedstat';
const schedstat = existsSync(SCHEDSTAT) ? openSync(SCHEDSTAT, 'r') : undefined;
const buffer = Buffer.alloc(64);

/** Only Linux tells one thread's time. Elsewhere it is the whole process's, which is more. */
function cpuMs(): number {
  if (schedstat === undefined) {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  }
  return Number.parseInt(buffer.toString('latin1', 0, readSync(schedstat, buffer, 0, 64, 0)), 10) / 1e6;
}

let worst: Worst = { cpuMs: 0, wallMs: 0, heapMb: 0 };
let last = { cpu: cpuMs(), wall: performance.now() };

function sample(): void {
  const now = { cpu: cpuMs(), wall: performance.now() };
  worst.cpuMs = Math.max(worst.cpuMs, now.cpu - last.cpu);
  worst.wallMs = Math.max(worst.wallMs, now.wall - last.wall);
  worst.heapMb = Math.max(worst.heapMb, getHeapStatistics().used_heap_size / 1e6);
  last = now;
}

setInterval(sample, 1).unref();
process.on('message', () => {
  sample();
  process.send?.(worst);
  worst = { cpuMs: 0, wallMs: 0, heapMb: 0 };
});
process.channel?.unref();
