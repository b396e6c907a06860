/** A spool's folder. One process has it at a time, and first sends what an earlier one left there. */
import { mkdir, readdir, realpath, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { ReportedGap } from '../../core/calls/report.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { MINUTE } from '../../core/limits.js';
import { sleep } from '../../core/time/clock.js';
import { Backlog, BacklogRoom } from './backlog.js';
import { lockFolder } from './folder-lock.js';
import { keepsNoRecord, type NodeLink, type RecordedAs, ReportSender } from './sender.js';
import { readSpool, streamOfFile } from './spool-format.js';

export interface SpoolFolder {
  path: string;
  release(): Promise<void>;
}

interface FolderUse {
  users: number;
  /** Resolves to what gives the folder up. */
  taken: Promise<() => Promise<void>>;
}

/** By real path. The services of one process may share a folder, since each has a stream of its own. */
const inUse = new Map<string, FolderUse>();

/** `recordedAs` stands in for the service of a stream whose files no longer name it. */
export async function openSpoolFolder(
  given: string,
  recordedAs: RecordedAs,
  link: NodeLink,
): Promise<SpoolFolder> {
  try {
    await mkdir(given, { recursive: true, mode: 0o700 });
    const path = await realpath(given);
    const before = inUse.get(path);
    const use = before?.users ? before : { users: 0, taken: take(path, before, recordedAs, link) };
    inUse.set(path, use);
    use.users += 1;
    const release = async (): Promise<void> => {
      if (--use.users === 0) await giveUp(use);
    };
    await use.taken.catch((error) => release().then(() => Promise.reject(error)));
    return { path, release };
  } catch (error) {
    if (error instanceof RegistryError) throw error;
    throw new RegistryError('invalid_config', `The spool ${given} cannot be used: ${messageOf(error)}.`);
  }
}

async function giveUp({ taken }: FolderUse): Promise<void> {
  await (await taken.catch(() => undefined))?.();
}

async function take(
  path: string,
  before: FolderUse | undefined,
  recordedAs: RecordedAs,
  link: NodeLink,
): FolderUse['taken'] {
  if (before) await giveUp(before);
  const unlock = await lockFolder(path);
  if (!unlock)
    throw new RegistryError(
      'invalid_config',
      `The spool ${path} is in use by another process. Stop that, or give each a folder of its own.`,
    );
  const stopping = new AbortController();
  const names = await readdir(path);
  const sending = sendLeftovers(new Set(leftoversIn(path, names, recordedAs, link)), link, stopping.signal);
  let ended: Promise<void> | undefined;
  return () => {
    stopping.abort();
    ended ??= sending.then(unlock);
    return ended;
  };
}

function leftoversIn(path: string, names: string[], recordedAs: RecordedAs, link: NodeLink): Leftover[] {
  return [...new Set(names.flatMap((name) => streamOfFile(name) ?? []))].map((stream) => {
    const files = names.filter((name) => streamOfFile(name) === stream);
    return new Leftover(path, stream, files, recordedAs, link);
  });
}

/** Each is tried at least once, and one that the node will not take holds up no other. */
async function sendLeftovers(left: Set<Leftover>, link: NodeLink, stopping: AbortSignal): Promise<void> {
  do {
    for (const leftover of left) if (await leftover.send()) left.delete(leftover);
    if (left.size === 0) return;
    await sleep(link.clock, Math.min(...Array.from(left, ({ retryMs }) => retryMs)), stopping);
  } while (!stopping.aborted);
}

/** The stream of a process that has ended. It is sent and closed, and never added to, so no number is used twice. */
class Leftover {
  retryMs = MINUTE;
  readonly #backlog = new Backlog(new BacklogRoom());
  #sender: ReportSender | undefined;
  #gap: ReportedGap | undefined;
  #hasWarned = false;

  constructor(
    private readonly folder: string,
    private readonly stream: string,
    private readonly files: string[],
    private readonly recordedAs: RecordedAs,
    private readonly link: NodeLink,
  ) {}

  /** Whether it is done with. It never rejects. */
  async send(): Promise<boolean> {
    const { folder, stream, link } = this;
    try {
      this.#sender ??= await this.#read();
      await this.#finish(this.#sender);
    } catch (error) {
      const isLasting = keepsNoRecord(error);
      // A door that only counted leaves a stream with nothing in it.
      if (!isLasting || this.#backlog.next > 0 || this.#gap) {
        this.retryMs = isLasting ? MINUTE : (this.#sender?.retryMs ?? MINUTE);
        const fields = { spool: folder, stream, problem: messageOf(error) };
        if (!this.#hasWarned) link.logger.warn(fields, 'records of an earlier run stay in the spool for now');
        this.#hasWarned = true;
        return false;
      }
    }
    await Promise.allSettled(this.files.map((file) => rm(join(folder, file))));
    return true;
  }

  async #read(): Promise<ReportSender> {
    const { folder, stream, link } = this;
    const {
      recordedAs = this.recordedAs,
      items,
      damage,
    } = await readSpool(folder, this.files, link.clock.now());
    for (const { number, json, at } of items) {
      this.#backlog.next = number;
      this.#backlog.add(json, undefined, at, 0);
    }
    if (damage) {
      this.#gap = damage.gap;
      link.logger.error(
        { file: join(folder, damage.file), line: damage.line, kept: items.length },
        'the spool is damaged, so its good records are sent and the rest is reported as a gap',
      );
    }
    return new ReportSender({ ...recordedAs, stream, spooled: true }, this.#backlog, link);
  }

  async #finish(sender: ReportSender): Promise<void> {
    const [backlog, now] = [this.#backlog, this.link.clock.now()];
    const since = this.#gap?.since ?? now;
    // The node may have items that the files lack, and would take a gap or a closing under their numbers for a repeat.
    backlog.next = Math.max(backlog.next, await sender.drain(since, false));
    if (this.#gap) backlog.add(JSON.stringify(this.#gap), undefined, since, 0);
    this.#gap = undefined;
    await sender.drain(now, true);
  }
}
