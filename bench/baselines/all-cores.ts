/** Bare Ed25519 on every core at once. This file is also each thread's program. */
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { oneVerify } from './ed25519.js';

/** Signatures a second. No thread starts before all are loaded, or the first would have the machine to itself. */
export async function verifyOnAllCores(ms: number): Promise<number> {
  const threads = Array.from({ length: availableParallelism() }, () => new Worker(new URL(import.meta.url)));
  await Promise.all(threads.map((thread) => once(thread, 'message')));
  for (const thread of threads) thread.postMessage(ms);
  const rates = await Promise.all(threads.map((thread) => once(thread, 'message')));
  return rates.reduce((sum, [rate]) => sum + rate, 0);
}

if (!isMainThread) {
  parentPort?.once('message', (ms: number) => parentPort?.postMessage(oneVerify(ms)));
  parentPort?.postMessage('loaded');
}
