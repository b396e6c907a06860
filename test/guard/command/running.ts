import { readFileSync } from 'node:fs';

/** An orphan that nobody has reaped is as dead as it can be. */
export function isRunning(pid: number) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
