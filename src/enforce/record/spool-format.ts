/**
 * A spool has a few files for each stream, named `STREAM-INDEX-TIME.spool`. A line is a CRC-32, a label and JSON.
 * The label is an item's number, or `for` on the first line, which has the service and the stream's secret. Of two
 * lines with one number, the later one counts.
 */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { ReportedGap } from '../../core/calls/report.js';
import type { StreamHead } from './sender.js';

const FILE_NAME = /^([0-9a-f]{20})-(\d+)-(\d+)\.spool$/;
const LINE = /^(\d+) ((for|\d+) (\{.*))$/s;
const START_OF_LINE = /^(\d*|\d+ (fo?r?|\d*)|\d+ (for|\d+) (\{[^\0]*)?)$/;

export interface SpoolContents {
  recordedAs: Omit<StreamHead, 'stream' | 'spooled'> | undefined;
  /** In the order of their numbers. */
  items: { number: number; json: string; at: number }[];
  damage: { file: string; line: number; gap: ReportedGap } | undefined;
}

/** `since` is no later than the first decision in the file. */
export function spoolFileName(stream: string, index: number, since: number): string {
  return `${stream}-${String(index).padStart(8, '0')}-${Math.floor(since)}.spool`;
}

/** Undefined for a file that is not a spool's. */
export function streamOfFile(name: string): string | undefined {
  return FILE_NAME.exec(name)?.[1];
}

export function spoolLine(label: number | 'for', json: string): string {
  const text = `${label} ${json}`;
  return `${crc32(text)} ${text}\n`;
}

/** Reads the files of one stream. */
export async function readSpool(folder: string, files: string[], now: number): Promise<SpoolContents> {
  const items = new Map<number, SpoolContents['items'][number]>();
  let recordedAs: SpoolContents['recordedAs'];
  let damage: SpoolContents['damage'];
  let awaitsCall = false;
  for (const file of files.toSorted()) {
    let at = Number(FILE_NAME.exec(file)?.[3]);
    const lines = (await readFile(join(folder, file), 'utf8')).split('\n');
    for (const [index, line] of lines.entries()) {
      const [, check, text = '', label, json = ''] = LINE.exec(line) ?? [];
      if (Number(check) !== crc32(text)) {
        if (index === lines.length - 1 && isTorn(line)) break;
        damage ??= {
          file,
          line: index + 1,
          gap: { type: 'gap', why: 'damaged_spool', since: at, until: at },
        };
        damage.gap.until = Math.max(now, damage.gap.since);
        awaitsCall = true;
      } else if (label === 'for') recordedAs = JSON.parse(json);
      else {
        const [number, item] = [Number(label), JSON.parse(json)];
        // A line that repeats a number, or that counts refusals, has an earlier time than its place.
        const isNewCall = item.type === 'call' && !item.count && !item.outcome && !items.has(number);
        if (isNewCall) at = item.at;
        if (isNewCall && awaitsCall && damage) damage.gap.until = Math.max(at + 1, damage.gap.since);
        if (isNewCall) awaitsCall = false;
        items.set(number, { number, json, at: Math.min(at, item.at ?? at) });
      }
    }
  }
  return { recordedAs, items: [...items.values()].sort((one, other) => one.number - other.number), damage };
}

/** A crash leaves the start of one line, whose call never ran. A whole line with another byte for its end is damage. */
function isTorn(tail: string): boolean {
  const [, check, text = ''] = LINE.exec(tail.slice(0, -1)) ?? [];
  return START_OF_LINE.test(tail) && Number(check) !== crc32(text);
}
