/** One commit to the record, while it is being decided. It reads its own writes. */
import { base64 } from '../../core/crypto/native.js';
import { appendLeaf, subtreesOf, type TreeNode } from '../../core/log/merkle.js';
import { Block } from './blocks.js';
import {
  BLOCK,
  BLOCK_LEVEL,
  type CallsState,
  endOf,
  jsonIn,
  jsonRow,
  KEYS,
  lastTree,
  startOf,
} from './layout.js';
import type { CallLedger, RecordView } from './ledger.js';
import type { BlockLine, CallLine, OutcomeLine } from './lines.js';

export function edgeOf(state: CallsState): TreeNode[] {
  return subtreesOf([0, lastTree(state).size]).map((subtree, at) => ({
    ...subtree,
    hash: base64.decode(state.edge[at] as string),
  }));
}

export class CallsDraft {
  readonly state: CallsState;
  /** Rows that are written as they stand. Null deletes one. */
  readonly rows = new Map<string, Buffer | null>();
  readonly #json = new Map<string, unknown>();
  readonly #changed = new Set<string>();
  readonly #blocks = new Map<number, Block>();
  #edge: TreeNode[];

  constructor(
    readonly ledger: CallLedger,
    readonly view: RecordView,
    readonly now: number,
  ) {
    this.state = structuredClone(view.state);
    this.#edge = edgeOf(view.state);
  }

  /** The position that the next leaf gets. */
  get end(): number {
    return endOf(lastTree(this.state));
  }

  /** Reads rows of JSON together, so that `get` has them. */
  async load(keys: Iterable<string>): Promise<void> {
    const wanted = [...new Set(keys)].filter((key) => !this.#json.has(key));
    if (wanted.length === 0) return;
    const values = await this.ledger.store.get(wanted);
    for (const [at, key] of wanted.entries()) this.#json.set(key, values[at] && jsonIn(values[at]));
  }

  get<T>(key: string): T | undefined {
    if (!this.#json.has(key)) throw new Error(`${key} has not been loaded.`);
    return this.#json.get(key) as T | undefined;
  }

  async read<T>(key: string): Promise<T | undefined> {
    await this.load([key]);
    return this.get(key);
  }

  /** Undefined deletes the row. */
  put(key: string, value: unknown): void {
    this.#json.set(key, value);
    this.#changed.add(key);
  }

  async line(position: number): Promise<BlockLine> {
    const block =
      this.#blocks.get(startOf(position, BLOCK)) ?? (await this.ledger.block(this.view.state, position));
    return block.line(position);
  }

  /** The block of `position`, to change. */
  async open(position: number): Promise<Block> {
    const start = startOf(position, BLOCK);
    const stored = endOf(lastTree(this.view.state)) - start;
    const block =
      this.#blocks.get(start) ??
      (stored > 0 ? (await this.ledger.block(this.view.state, start)).copy(stored) : Block.empty());
    this.#blocks.set(start, block);
    return block;
  }

  /** Returns the leaf's position. */
  async append(line: CallLine | OutcomeLine): Promise<number> {
    const [position, tree] = [this.end, lastTree(this.state)];
    const block = this.#blocks.get(startOf(position, BLOCK)) ?? (await this.open(position));
    const { edge, completed } = appendLeaf(this.#edge, block.append(position, line));
    for (const node of completed.slice(BLOCK_LEVEL))
      this.rows.set(KEYS.node(tree, node), Buffer.from(node.hash));
    this.#edge = edge;
    tree.size += 1;
    return position;
  }

  beginTree(id: string, start: number, since: number): void {
    this.state.trees = [...this.state.trees.filter(({ size }) => size > 0), { id, start, size: 0, since }];
    this.#edge = [];
  }

  /** False if another writer came first. A draft that changes nothing writes nothing. */
  async commit(): Promise<boolean> {
    const { ledger, rows, view } = this;
    for (const key of this.#changed)
      rows.set(key, this.get(key) === undefined ? null : jsonRow(this.get(key)));
    for (const [start, block] of this.#blocks) {
      await ledger.pacer.pace();
      rows.set(KEYS.block(start), await block.pack());
    }
    const head = JSON.stringify({ ...this.state, edge: this.#edge.map(({ hash }) => base64.encode(hash)) });
    if (rows.size === 0 && head === JSON.stringify(view.state)) return true;
    await ledger.pacer.pace();
    if (!(await ledger.store.commit({ expected: view.version, head, rows }))) return false;
    for (const [start, block] of this.#blocks) ledger.remember(start, block);
    return true;
  }
}
