/** A block is compressed text: a secret seed from which its salts are drawn, and then a line for each leaf. */
import { createHash, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { deflateRaw, deflateRawSync, inflateRaw, inflateRawSync } from 'node:zlib';
import {
  type CallLeaf,
  digestOfPrivate,
  hashOfCallJson,
  hashOfRecordLeaf,
  type OutcomeLeaf,
  type PrivateMembers,
} from '../../core/calls/leaf.js';
import { base64 } from '../../core/crypto/native.js';
import { canonicalJson } from '../../core/encoding/json.js';
import { damagedStore } from '../../core/errors.js';
import { BLOCK } from './layout.js';
import { type BlockLine, type CallLine, type LeafSummary, type OutcomeLine, summaryOfLine } from './lines.js';

const SALT_BYTES = 16;
/** Up to this size, a trip to the thread pool costs more than the work does. */
const INLINE_BYTES = 64 * 1024;
const QUICKLY = { level: 3 };

export async function compress(text: string): Promise<Buffer> {
  return text.length <= INLINE_BYTES ? deflateRawSync(text, QUICKLY) : promisify(deflateRaw)(text, QUICKLY);
}

export async function decompress(row: Buffer | undefined): Promise<string> {
  if (!row) throw damagedStore('A part of the record of calls is missing');
  try {
    return String(row.length <= INLINE_BYTES ? inflateRawSync(row) : await promisify(inflateRaw)(row));
  } catch {
    throw damagedStore('A part of the record of calls cannot be read');
  }
}

/** Its methods take a leaf's position, and find the line themselves. */
export class Block {
  #salts: Buffer | undefined;
  /** Of the lines that were put here, which then need not be parsed again. */
  readonly #summaries: LeafSummary[] = [];

  private constructor(
    private readonly seed: string,
    private readonly lines: string[],
  ) {}

  static empty(): Block {
    return new Block(randomBytes(32).toString('base64'), []);
  }

  static async unpack(row: Buffer | undefined): Promise<Block> {
    const [seed, ...lines] = (await decompress(row)).split('\n');
    return new Block(seed as string, lines);
  }

  pack(): Promise<Buffer> {
    return compress([this.seed, ...this.lines].join('\n'));
  }

  get length(): number {
    return this.lines.length;
  }

  get characters(): number {
    return this.lines.reduce((sum, line) => sum + line.length, this.seed.length);
  }

  /** A copy of its first lines, to change. */
  copy(length: number): Block {
    return new Block(this.seed, this.lines.slice(0, length));
  }

  put(position: number, line: BlockLine): void {
    this.#put(position, line, JSON.stringify(line));
  }

  /** Returns the leaf's hash. Most leaves are calls, whose JSON is then written once for the line and the leaf. */
  append(position: number, line: CallLine | OutcomeLine): Uint8Array {
    if (!('call' in line) || line.call.arguments) {
      this.put(position, line);
      return this.hash(position, line);
    }
    const call = canonicalJson(line.call);
    this.#put(position, line, `{"taken":${line.taken},"call":${call}}`);
    return hashOfCallJson(call, this.#salt(position, 0));
  }

  #put(position: number, line: BlockLine, text: string): void {
    this.lines[position % BLOCK] = text;
    this.#summaries[position % BLOCK] = summaryOfLine(line, text);
  }

  summary(position: number): LeafSummary {
    return this.#summaries[position % BLOCK] ?? summaryOfLine(this.line(position), this.text(position));
  }

  text(position: number): string {
    const text = this.lines[position % BLOCK];
    if (text === undefined) throw damagedStore('A block of the record of calls is too short');
    return text;
  }

  line(position: number): BlockLine {
    return JSON.parse(this.text(position));
  }

  callLeaf(position: number, line: CallLine): { leaf: CallLeaf; private?: PrivateMembers } {
    const salt = this.#salt(position, 0);
    if (!line.call.arguments) return { leaf: { type: 'call', salt, call: line.call, private: null } };
    const { arguments: values, ...call } = line.call;
    const members = { salt: this.#salt(position, 1), arguments: values };
    return { leaf: { type: 'call', salt, call, private: digestOfPrivate(members) }, private: members };
  }

  outcomeLeaf(position: number, { call_id, outcome }: OutcomeLine): OutcomeLeaf {
    return { type: 'outcome', salt: this.#salt(position, 0), call_id, outcome };
  }

  hash(position: number, line = this.line(position)): Uint8Array {
    if ('hash' in line) return base64.decode(line.hash);
    return hashOfRecordLeaf(
      'call' in line ? this.callLeaf(position, line).leaf : this.outcomeLeaf(position, line),
    );
  }

  /** Each leaf has two. No salt tells anything of another, or of the seed. */
  #salt(position: number, which: 0 | 1): string {
    this.#salts ??= createHash('shake256', { outputLength: 2 * BLOCK * SALT_BYTES })
      .update(this.seed)
      .digest();
    const start = (2 * (position % BLOCK) + which) * SALT_BYTES;
    return this.#salts.toString('base64url', start, start + SALT_BYTES);
  }
}
