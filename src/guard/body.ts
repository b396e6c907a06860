/** Reads a body that must be judged whole. */
import type { IncomingMessage } from 'node:http';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { bytesInSize } from '../core/text/size.js';
import type { Clock } from '../core/time/clock.js';
import type { Account } from './account.js';
import { Collector } from './collector.js';
import type { Head } from './head.js';

const UNFINISHED = new RegistryError('invalid_request', 'The body did not arrive whole, or not in time.');

/** Reads a size such as `10MB`, `1.5 MiB` or `512k`. As in nginx, each unit is 1,024 of the last. */
export function parseBodySize(text: string): number {
  const bytes = bytesInSize(text);
  if (bytes >= 1024 && bytes <= LIMITS.guardLargestBodyBytes) return bytes;
  const range = `from 1 KiB to ${sizeOf(LIMITS.guardLargestBodyBytes)}`;
  throw new RegistryError('invalid_config', `Give a size ${range}, such as 512KB or 16MB.`);
}

function sizeOf(bytes: number): string {
  if (bytes % 2 ** 20 === 0) return `${bytes / 2 ** 20} MiB`;
  return bytes % 1024 === 0 ? `${bytes / 1024} KiB` : `${bytes} bytes`;
}

export function bodyTooLarge(most: number): RegistryError {
  const detail = `This guard takes a body of at most ${sizeOf(most)}. Its operator sets that with --max-body.`;
  return new RegistryError('body_too_large', detail);
}

/** For a body that is streamed with no stated length. `onExcess` runs before the excess can be passed on. */
export function limitBody(request: IncomingMessage, most: number, onExcess: () => void): void {
  let size = 0;
  const count = (chunk: Buffer): void => {
    size += chunk.length;
    if (size <= most) return;
    request.off('data', count);
    onExcess();
  };
  request.prependListener('data', count);
}

/** The bytes stay on `account` until the call ends, as the plan and the upstream's request may keep them. */
export function readBody(
  request: IncomingMessage,
  { headers, bodyBytes }: Head,
  account: Account,
  clock: Clock,
  most: number = LIMITS.guardBodyBytes,
): Buffer | Promise<Buffer> {
  if ((headers['content-encoding']?.toLowerCase() ?? 'identity') !== 'identity')
    throw new RegistryError('invalid_request', 'Send the body with no Content-Encoding: it must be judged.');
  if (bodyBytes !== undefined && bodyBytes > most) throw bodyTooLarge(most);
  // A small body comes with its head, and needs no listeners and no timer.
  if (request.readableLength === bodyBytes) {
    const read = (): Buffer => request.read() ?? Buffer.alloc(0);
    return account.claim(bodyBytes)?.then(read) ?? read();
  }
  return new Promise((resolve, reject) => {
    const collector = new Collector(bodyBytes ?? most, bodyTooLarge(most));
    let claiming: Promise<void> | undefined;
    let nextPiece = 0;
    const finish = (error?: unknown): void => {
      cancel();
      request.off('data', add).off('end', end).off('close', onClose);
      account.awaitCaller(false);
      account.onDrop = undefined;
      const body = collector.take();
      if (error) reject(error);
      else resolve(body);
    };
    const add = (chunk: Buffer): void => {
      try {
        collector.add(chunk);
        if (collector.size >= nextPiece) {
          account.awaitCaller(true);
          nextPiece = collector.size + LIMITS.guardPieceBytes;
        }
        // A large body takes all its room at once, or many half-read ones could each wait for the others'.
        const isLarge = collector.size > LIMITS.guardPieceBytes;
        const waiting = account.claim(((isLarge && bodyBytes) || collector.size) - account.bodyBytes);
        if (!waiting) return;
        request.pause();
        account.awaitCaller(false);
        claiming = waiting.then(() => {
          account.awaitCaller(true);
          request.resume();
        });
        claiming.catch(finish);
      } catch (error) {
        finish(error);
      }
    };
    const end = (): void => (claiming ? void claiming.then(() => finish(), finish) : finish());
    const onClose = (): void => void (request.readableEnded || finish(UNFINISHED));
    const cancel = clock.after(LIMITS.requestMs, () => finish(UNFINISHED));
    account.onDrop = finish;
    request.on('data', add).on('end', end).on('close', onClose);
  });
}
