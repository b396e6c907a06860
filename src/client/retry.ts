import { OPERATIONS, type OperationId } from '../core/api/operations.js';
import { newIdempotencyKey } from '../core/api/repeats.js';
import { hasCode } from '../core/errors.js';
import { backoff, type Clock, sleep } from '../core/time/clock.js';
import type { Channel } from './channel.js';

const ATTEMPTS = 3;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;

/** The calls, other than reads, that take effect only once if the same request arrives twice. */
const REPEATABLE = new Set<OperationId>([
  'challenge',
  'verifyMessage',
  'verifyDelegation',
  'register',
  'heartbeat',
  'issueDelegation',
  'acceptDelegation',
  'rejectDelegation',
  'completeDelegation',
  'revokeDelegation',
]);

/** Resends a call, as it was signed, when the node did not answer or could not. A refusal is final. */
export function retrying(channel: Channel, clock: Clock): Channel {
  return async (call) => {
    const isSafe = REPEATABLE.has(call.operation) || OPERATIONS[call.operation].route.startsWith('GET ');
    for (let attempt = 1; ; attempt += 1) {
      try {
        // The key tells the node that what it finds may be this call's own work.
        const isRepeat = attempt > 1 && call.operation === 'register';
        return await channel(
          isRepeat ? { ...call, idempotencyKey: call.idempotencyKey ?? newIdempotencyKey() } : call,
        );
      } catch (error) {
        const mayPass = hasCode(
          error,
          'unreachable',
          'unavailable',
          'rate_limited',
          'outcome_unknown',
          'issuer_unavailable',
        );
        if (!isSafe || !mayPass || attempt === ATTEMPTS) throw error;
      }
      const pause = backoff(attempt, FIRST_PAUSE_MS, LONGEST_PAUSE_MS, Math.random);
      await sleep(clock, pause, call.signal ?? new AbortController().signal);
    }
  };
}
