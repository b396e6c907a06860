/** Reads a body that must be judged whole. */
import type { IncomingMessage } from 'node:http';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import type { Account } from './budget.js';
import { Collector } from './collector.js';
import type { Head } from './head.js';

const TOO_LARGE = new RegistryError(
  'body_too_large',
  `This guard reads a body of at most ${LIMITS.guardBodyBytes / 2 ** 20} MiB.`,
);
const UNFINISHED = new RegistryError('invalid_request', 'The body did not arrive whole, or not in time.');

/** The bytes stay on `account` until the call ends, as the plan and the upstream's request may keep them. */
export function readBody(
  request: IncomingMessage,
  { headers, bodyBytes }: Head,
  account: Account,
  clock: Clock,
): Buffer | Promise<Buffer> {
  if ((headers['content-encoding']?.toLowerCase() ?? 'identity') !== 'identity')
    throw new RegistryError('invalid_request', 'Send the body with no Content-Encoding: it must be judged.');
  if (bodyBytes !== undefined && bodyBytes > LIMITS.guardBodyBytes) throw TOO_LARGE;
  // A small body comes with its head, and needs no listeners and no timer.
  if (request.readableLength === bodyBytes) {
    account.hold(bodyBytes);
    return request.read() ?? Buffer.alloc(0);
  }
  return new Promise((resolve, reject) => {
    const collector = new Collector(account, bodyBytes ?? LIMITS.guardBodyBytes, TOO_LARGE);
    const finish = (error?: unknown): void => {
      cancel();
      request.off('data', add).off('end', finish).off('close', giveUp);
      if (error) reject(error);
      else resolve(collector.bytes);
    };
    const add = (chunk: Buffer): void => {
      try {
        collector.add(chunk);
      } catch (error) {
        finish(error);
      }
    };
    const giveUp = (): void => finish(UNFINISHED);
    const cancel = clock.after(LIMITS.requestMs, giveUp);
    request.on('data', add).on('end', finish).on('close', giveUp);
  });
}
