/** The demo says only what it has just seen to be true. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type ErrorCode, RegistryError } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { say, show } from '../output.js';

const TIMEOUT_MS = 45 * SECOND;
const POLL_MS = 2;

export class FailedClaim extends Error {}

let chapters = 0;

export function heading(title: string): void {
  chapters += 1;
  say('', `${chapters}. ${title}`);
}

export function claim(statement: string, holds: boolean): asserts holds {
  show({ claim: statement, holds }, [`  ${holds ? 'ok' : 'FAILED'}  ${statement}`]);
  if (!holds) throw new FailedClaim(statement);
}

/** Whether `condition` comes true in good time. */
export async function eventually(condition: () => Promise<boolean>): Promise<boolean> {
  const deadline = performance.now() + TIMEOUT_MS;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await sleep(POLL_MS);
  }
  return true;
}

export async function refusalOf(request: Promise<unknown>): Promise<ErrorCode | undefined> {
  try {
    await request;
    return undefined;
  } catch (error) {
    if (error instanceof RegistryError) return error.code;
    throw error;
  }
}
