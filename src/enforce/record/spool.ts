/** Writes one stream's items to disk. The calls that come together share one write. */
import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { LIMITS } from '../../core/limits.js';
import { atMost, type Clock } from '../../core/time/clock.js';
import type { BacklogItem } from './backlog.js';
import type { StreamHead } from './sender.js';
import { spoolFileName, spoolLine } from './spool-format.js';

interface SpoolFile {
  path: string;
  bytes: number;
  /** The highest number in it. */
  last: number;
}

interface WriteGroup {
  written: Promise<void>;
  settle(error?: unknown): void;
}

export class Spool {
  #lines = '';
  #last = -1;
  #since: number | undefined;
  /** Those who wait for `#lines`. */
  #group: WriteGroup | undefined;
  #writing: Promise<void> | undefined;
  #current: { file: SpoolFile; handle: FileHandle } | undefined;
  #earlier: SpoolFile[] = [];
  #files = 0;

  constructor(
    private readonly folder: string,
    private readonly head: StreamHead,
    private readonly clock: Clock,
  ) {}

  get isFlushed(): boolean {
    return this.#lines === '';
  }

  /** It goes to disk with the next `flush`. */
  add({ number, json, at }: BacklogItem): void {
    this.#lines += spoolLine(number, json);
    this.#last = Math.max(this.#last, number);
    this.#since ??= at;
  }

  /** Resolves once all that was added is on disk. If it rejects, those lines are not tried again. */
  flush(): Promise<void> {
    this.#group ??= this.#newGroup();
    this.#writing ??= this.#writeAll();
    return this.#group.written;
  }

  /** Removes the files that the node has taken whole. One stays, so that the next guard can close the stream. */
  async removeBefore(number: number): Promise<void> {
    const taken = this.#earlier.filter(({ last }) => last < number);
    this.#earlier = this.#earlier.filter(({ last }) => last >= number);
    await Promise.allSettled(taken.map(({ path }) => rm(path)));
  }

  async close({ remove }: { remove: boolean }): Promise<void> {
    const ending = Promise.resolve(this.#writing).then(() => this.#endFile());
    await atMost(this.clock, LIMITS.spoolWriteMs, ending);
    if (remove) await this.removeBefore(Number.POSITIVE_INFINITY);
  }

  #newGroup(): WriteGroup {
    const group = {} as WriteGroup;
    const cancel = this.clock.after(LIMITS.spoolWriteMs, () => {
      // Behind a write that hangs, the lines would pile up.
      if (this.#group === group) this.#take();
      group.settle(new Error('The disk did not answer in time.'));
    });
    group.written = new Promise((resolve, reject) => {
      group.settle = (error) => {
        cancel();
        if (error) reject(error);
        else resolve();
      };
    });
    return group;
  }

  #take(): { lines: string; last: number; since: number } {
    const taken = { lines: this.#lines, last: this.#last, since: this.#since ?? this.clock.now() };
    [this.#lines, this.#since, this.#group] = ['', undefined, undefined];
    return taken;
  }

  async #writeAll(): Promise<void> {
    await new Promise(setImmediate);
    // Each further write begins at once, so that the disk works while the calls of the last go upstream.
    for (let group = this.#group; group; group = this.#group) {
      const { lines, last, since } = this.#take();
      const { settle } = group;
      await this.#write(lines, last, since).then(() => settle(), settle);
    }
    this.#writing = undefined;
  }

  async #write(lines: string, last: number, since: number): Promise<void> {
    if (this.#current && this.#current.file.bytes >= LIMITS.spoolFileBytes) await this.#endFile();
    try {
      const { file, handle } = this.#current ?? (await this.#beginFile(since));
      const { service, audience, stream_secret } = this.head;
      const first =
        file.bytes === 0 ? spoolLine('for', JSON.stringify({ service, audience, stream_secret })) : '';
      const bytes = Buffer.from(first + lines);
      for (let at = 0; at < bytes.length; ) at += (await handle.write(bytes, at)).bytesWritten;
      file.bytes += bytes.length;
      file.last = last;
    } catch (error) {
      // The file may now end in part of a line, after which nothing more can go.
      await this.#endFile();
      await this.removeBefore(-1);
      throw error;
    }
  }

  async #beginFile(since: number): Promise<{ file: SpoolFile; handle: FileHandle }> {
    const path = join(this.folder, spoolFileName(this.head.stream, this.#files++, since));
    // With `s`, a write returns only once it is on disk.
    const handle = await open(path, 'as', 0o600);
    this.#current = { file: { path, bytes: 0, last: Number.NEGATIVE_INFINITY }, handle };
    // Windows cannot open a folder, and journals names itself.
    if (process.platform !== 'win32') {
      const folder = await open(this.folder, 'r');
      await folder.sync().finally(() => folder.close());
    }
    return this.#current;
  }

  async #endFile(): Promise<void> {
    const current = this.#current;
    if (!current) return;
    this.#current = undefined;
    this.#earlier.push(current.file);
    await current.handle.close().catch(() => {});
  }
}
