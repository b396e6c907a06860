import { setTimeout as delay } from 'node:timers/promises';
import {
  type ClientSession,
  type ClusterTime,
  type Db,
  type MongoClient,
  MongoError,
  MongoServerError,
  ReadConcern,
  type Timestamp,
} from 'mongodb';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import { APP_NAME } from './options.js';

/** A transaction that has been idle for this long belongs to a replica that is paused or dead. */
const STALLED_MS = 1000;

const WRITE_CONFLICT = 112;
const TOO_LARGE_FOR_CACHE = 388;

const REMEDY =
  'MongoDB ends it after transactionLifetimeLimitSeconds, a minute by default. ' +
  'To avoid that wait, give all replicas one MongoDB user, which may run $currentOp and killSessions.';

export interface ConnectionPorts {
  logger: Logger;
  /** Milliseconds, from any origin. */
  monotonic: () => number;
}

/** What callers are told. A driver's message can name hosts, so that is for the log. */
function nameOf(cause: unknown): string {
  if (cause instanceof MongoServerError) return cause.codeName ?? cause.name;
  return cause instanceof MongoError ? cause.name : messageOf(cause);
}

function serverCodeOf(failure: unknown): unknown {
  const cause = failure instanceof RegistryError ? failure.cause : failure;
  return cause instanceof MongoServerError ? cause.code : undefined;
}

export function unavailable(cause: unknown): RegistryError {
  if (cause instanceof RegistryError) return cause;
  const detail =
    serverCodeOf(cause) === TOO_LARGE_FOR_CACHE
      ? "The change is too large for MongoDB's cache. Raise its wiredTigerCacheSizeGB."
      : `MongoDB is not answering (${nameOf(cause)}). Try again.`;
  return new RegistryError('unavailable', detail, { retry_after: 1 }, { cause });
}

/** Sessions and transactions. Its waits are on real time: they pace a real server, and no rule depends on them. */
export class Connection {
  #operationTime: Timestamp | undefined;
  #clusterTime: ClusterTime | undefined;
  #evictedAt = Number.NEGATIVE_INFINITY;
  /** Why the last attempt to end stalled transactions failed, if it did. */
  #evictionFailure: unknown;
  closed = false;

  constructor(
    private readonly client: MongoClient,
    readonly db: Db,
    private readonly ports: ConnectionPorts,
  ) {}

  /**
   * Runs `work` after everything that this process has seen. Just after an election, a majority read
   * could otherwise show less than an earlier one did. A linearizable read needs no such help, and allows none.
   */
  async run<T>(work: (session: ClientSession) => Promise<T>, { causal = true } = {}): Promise<T> {
    if (this.closed) throw new RegistryError('unavailable', 'The store is closed.');
    const session = this.client.startSession({ causalConsistency: causal });
    try {
      if (this.#clusterTime) session.advanceClusterTime(this.#clusterTime);
      if (this.#operationTime && causal) session.advanceOperationTime(this.#operationTime);
      const result = await work(session);
      const { operationTime, clusterTime } = session;
      if (operationTime && !this.#operationTime?.greaterThan(operationTime))
        this.#operationTime = operationTime;
      if (clusterTime && !this.#clusterTime?.clusterTime.greaterThan(clusterTime.clusterTime))
        this.#clusterTime = clusterTime;
      return result;
    } catch (error) {
      throw unavailable(error);
    } finally {
      // Aborts a transaction that is still open. Nobody need wait for that.
      session.endSession().catch(() => {});
    }
  }

  /** Runs a write outside a transaction. The server makes it wait for any that holds its document, even a stalled one. */
  write<T>(work: (session: ClientSession) => Promise<T>): Promise<T> {
    const timer = setInterval(() => void this.#evictStalled(), STALLED_MS);
    return this.run(work).finally(() => clearInterval(timer));
  }

  /**
   * Commits what `write` does, unless it returns false. After any failure, `settle` reads what a
   * majority holds: true if this write is there, false if it never can be, undefined to try again.
   * `write` must be one that cannot apply twice.
   */
  async transact(
    write: (session: ClientSession) => Promise<boolean>,
    settle: () => Promise<boolean | undefined>,
  ): Promise<boolean> {
    const { monotonic } = this.ports;
    const started = monotonic();
    let mayHaveCommitted = false;
    let failure: unknown = new Error('other writers hold the log');
    const attempt = async (session: ClientSession): Promise<boolean> => {
      session.startTransaction({
        readPreference: 'primary',
        readConcern: { level: 'snapshot' },
        writeConcern: { w: 'majority', journal: true, wtimeoutMS: LIMITS.storeMs },
      });
      if (!(await write(session))) return false;
      mayHaveCommitted = true;
      await session.commitTransaction();
      return true;
    };

    for (let tries = 1; !this.closed && monotonic() - started < LIMITS.commitMs; tries++) {
      try {
        if (await this.run(attempt)) return true;
      } catch (error) {
        failure = error;
        // Trying again would fail again, and hold up every other writer meanwhile.
        if (serverCodeOf(error) === TOO_LARGE_FOR_CACHE) break;
      }
      const outcome = await settle().catch(() => undefined);
      if (outcome !== undefined) return outcome;
      if (monotonic() - started > STALLED_MS) await this.#evictStalled();
      await delay(Math.min(100, tries * 2) * (0.5 + Math.random()));
    }
    if (!mayHaveCommitted)
      throw serverCodeOf(failure) === WRITE_CONFLICT ? this.#blocked(failure) : unavailable(failure);
    const detail =
      'MongoDB was lost during the commit, so the change may or may not have been made. Read the record before you retry.';
    throw new RegistryError('outcome_unknown', detail, {}, { cause: failure });
  }

  #blocked(cause: unknown): RegistryError {
    const why =
      this.#evictionFailure === undefined
        ? "it is still at work, or is not this MongoDB user's"
        : `MongoDB answered ${nameOf(this.#evictionFailure)}`;
    const detail = `The change was not made: another transaction blocks it, and this replica could not end that one (${why}). ${REMEDY}`;
    this.ports.logger.error({ error: detail }, 'a write is blocked by another transaction');
    return new RegistryError('unavailable', detail, { retry_after: 1 }, { cause });
  }

  /**
   * MongoDB keeps a dead client's transaction for a minute, and it would block every write, a
   * revocation too. Ending one is always safe: its owner settles the outcome by reading.
   */
  async #evictStalled(): Promise<void> {
    const { logger, monotonic } = this.ports;
    if (this.closed || monotonic() - this.#evictedAt < STALLED_MS) return;
    this.#evictedAt = monotonic();
    try {
      const transactions = await this.#killStalledSessions();
      if (transactions > 0)
        logger.warn({ transactions }, 'ended the transaction of a paused or dead replica');
      this.#evictionFailure = undefined;
    } catch (error) {
      if (this.#evictionFailure === undefined)
        logger.error({ error: messageOf(error), remedy: REMEDY }, 'cannot end a stalled transaction');
      this.#evictionFailure = error;
    }
  }

  async #killStalledSessions(): Promise<number> {
    // Only the primary has the transaction, and $currentOp allows no other read concern.
    const admin = this.client.db('admin', {
      readPreference: 'primary',
      readConcern: new ReadConcern('local'),
    });
    const stalled = await admin
      .aggregate<{ lsid: { id: unknown } }>([
        { $currentOp: { allUsers: false, idleSessions: true } },
        {
          $match: {
            appName: APP_NAME,
            active: false,
            'transaction.timeInactiveMicros': { $gt: STALLED_MS * 1000 },
          },
        },
      ])
      .toArray();
    if (stalled.length > 0)
      await admin.command({ killSessions: stalled.map(({ lsid }) => ({ id: lsid.id })) });
    return stalled.length;
  }

  close(): Promise<void> {
    this.closed = true;
    return this.client.close();
  }
}
