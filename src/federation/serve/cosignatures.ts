import { RegistryError } from '../../core/errors.js';
import { activeKeys, type Identity } from '../../core/federation/identity.js';
import { type Checkpoint, isCosignature } from '../../core/log/checkpoint.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';

/** The newest cosignature that each partner has put on this node's log. */
export class Cosignatures {
  readonly #newest: Notes<{ size: number; line: string }>;

  constructor(private readonly context: Context) {
    this.#newest = new Notes(context.store, 'note:cosignature');
  }

  async add(line: string, checkpoint: Checkpoint, witness: Identity): Promise<void> {
    if (!isCosignature(line, checkpoint, witness.org, activeKeys(witness))) {
      throw new RegistryError('invalid_signature', `The cosignature by ${witness.org} does not verify.`);
    }
    const { size } = checkpoint;
    await this.#newest.update(witness.org, (last) => (last && last.size > size ? undefined : { size, line }));
  }

  /** The newest checkpoint that has any cosignature, with all that it has. */
  async checkpoint(): Promise<string> {
    let newest = { size: 0, lines: '' };
    for await (const [, { size, line }] of this.#newest.all()) {
      if (size > newest.size) newest = { size, lines: '' };
      if (size === newest.size) newest.lines += line;
    }
    if (newest.size === 0)
      throw new RegistryError('not_found', 'No partner has cosigned a checkpoint yet. Pair with one first.');
    return (await this.context.tree.checkpoint(newest.size)) + newest.lines;
  }
}
