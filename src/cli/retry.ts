/** A command that gives its record a new ID each time, and so must not simply be run again after a lost reply. */
import type { Option } from 'commander';
import { newIdempotencyKey, parseIdempotencyKey } from '../core/api/repeats.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { parsed } from './command.js';

export interface RetryFlags {
  idempotencyKey?: string;
}

export function idempotencyOption(): Option {
  return parsed('--idempotency-key <key>', 'runs with the same key make only one', parseIdempotencyKey);
}

export async function createOnce<T>(
  { idempotencyKey = newIdempotencyKey() }: RetryFlags,
  create: (options: RetryFlags) => Promise<T>,
): Promise<T> {
  try {
    return await create({ idempotencyKey });
  } catch (error) {
    if (!hasCode(error, 'unreachable', 'outcome_unknown')) throw error;
    const advice = `It may have been made. To try again without making two, add --idempotency-key ${idempotencyKey}`;
    throw new RegistryError(error.code, `${error.message} ${advice}`, {
      ...error.extra,
      idempotency_key: idempotencyKey,
    });
  }
}
