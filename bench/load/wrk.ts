/** Timed load comes from `wrk`. A sender in Node.js costs as much as a fast server, and would hide the differences. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export interface Counted {
  /** The replies with a status under 400. */
  served: number;
  refused: number;
  /** Connections that failed or stayed silent. */
  broken: number;
  ms: number;
}

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url));
/** `wrk` takes only whole seconds, so it is given more than any round needs and is then interrupted. */
const LONGEST = '120s';

/** Goes round `requests` for `ms`, with one in flight on each connection. */
export async function repeat(
  port: number,
  requests: readonly Buffer[],
  connections: number,
  ms: number,
): Promise<Counted> {
  const flags = ['-t1', `-c${connections}`, `-d${LONGEST}`, '--timeout', LONGEST, '-s', SCRIPT];
  // Its first line says that it has begun, and would otherwise stay in its buffer.
  const wrk = spawn('stdbuf', ['-oL', 'wrk', ...flags, `http://127.0.0.1:${port}`]);
  const [exited, faults] = [once(wrk, 'exit'), text(wrk.stderr)];
  // A write fails only if it has ended, which is reported below.
  wrk.stdin.on('error', () => {});
  wrk.stdin.end(Buffer.concat(requests.flatMap((request) => [Buffer.from(`${request.length}\n`), request])));
  await Promise.race([once(wrk.stdout, 'readable'), exited]);
  const printed = text(wrk.stdout);
  await Promise.race([sleep(ms), exited]);
  wrk.kill('SIGINT');
  const counts = /^\{.*\}$/m.exec(await printed)?.[0];
  if (!counts) throw new Error(`wrk failed. Is it installed? ${await faults}`);
  return JSON.parse(counts);
}
