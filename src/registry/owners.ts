import type { Actor } from '../core/agent/actors.js';
import { claimFor, keyInUse } from '../core/agent/decision.js';
import type { Body, Reply } from '../core/api/operations.js';
import type { Paging } from '../core/api/paging.js';
import { requireRevision, revisionOf } from '../core/api/repeats.js';
import type * as replies from '../core/api/replies.js';
import { fingerprintOf } from '../core/crypto/public-key.js';
import { quote, RegistryError } from '../core/errors.js';
import { changeOf } from '../core/log/entry.js';
import type { OwnerRecord, RecordSource, RecordWrite } from '../core/records.js';
import { REMEDIES } from '../core/remedies.js';
import { formatTime } from '../core/time/format.js';
import type { Transaction } from '../log/draft.js';
import type { Context } from './context.js';

/** The people and teams who may manage their own agents, each up to a ceiling. */
export class Owners {
  constructor(private readonly context: Context) {}

  add(
    { id, type = 'user', public_key, capabilities }: Body<'addOwner'>,
    actor: Actor,
    isRepeatable = false,
  ): Promise<replies.Owner> {
    return this.context.log.commit(async (transaction) => {
      const time = formatTime(transaction.now);
      const owner = {
        id,
        type,
        public_key: public_key ?? null,
        capabilities,
        disabled: false,
        created_at: time,
        updated_at: time,
      };
      const before = await transaction.get('owner', id);
      if (before && isRepeatable && ownerRevision(before) === ownerRevision(owner)) return viewOf(before);
      if (before) {
        throw new RegistryError(
          'already_exists',
          `The owner ${quote(id)} exists. Update it, or choose another ID.`,
        );
      }
      await transaction.append(changeOf('owner.add', actor, await writesFor(owner, undefined, transaction)));
      return viewOf(owner);
    });
  }

  async update(id: string, changes: Body<'updateOwner'>, actor: Actor): Promise<replies.Owner> {
    if ((changes.public_key ?? changes.capabilities ?? changes.disabled) === undefined)
      throw new RegistryError('invalid_request', 'Give at least one of public_key, capabilities, disabled.');
    return this.context.log.commit(
      async (transaction) => {
        const before = await find(id, transaction);
        requireRevision(`the owner ${quote(id)}`, changes.revision, ownerRevision(before));
        const {
          public_key = before.public_key,
          capabilities = before.capabilities,
          disabled = before.disabled,
        } = changes;
        const owner = {
          ...before,
          public_key,
          capabilities,
          disabled,
          updated_at: formatTime(transaction.now),
        };
        await transaction.append(
          changeOf('owner.update', actor, await writesFor(owner, before, transaction), changes.reason),
        );
        return viewOf(owner);
      },
      { urgent: true },
    );
  }

  async get(id: string): Promise<replies.Owner> {
    return viewOf(await find(id, this.context.log.records));
  }

  async list(paging: Paging): Promise<Reply<'listOwners'>> {
    const { values, ...more } = await this.context.log.records.page('owner', [], paging);
    return { owners: values.map(viewOf), ...more };
  }
}

async function find(id: string, source: RecordSource): Promise<OwnerRecord> {
  const owner = await source.get('owner', id);
  if (owner) return owner;
  throw new RegistryError('not_found', `There is no owner ${quote(id)}. An admin ${REMEDIES.addOwner.http}.`);
}

/** Owners' keys are claimed like agents' keys, or one signature could count as both. */
async function writesFor(
  owner: OwnerRecord,
  before: OwnerRecord | undefined,
  transaction: Transaction,
): Promise<RecordWrite[]> {
  const write: RecordWrite = { kind: 'owner', id: owner.id, value: owner };
  if (owner.public_key === null || owner.public_key === before?.public_key) return [write];
  const claim = claimFor(owner.public_key, `owner:${owner.id}`);
  if (await transaction.get('key', claim.id)) throw keyInUse();
  return [write, claim];
}

function ownerRevision({ type, public_key, capabilities, disabled }: OwnerRecord): number {
  return revisionOf({ type, public_key, capabilities, disabled });
}

function viewOf(owner: OwnerRecord): replies.Owner {
  return {
    ...owner,
    revision: ownerRevision(owner),
    key_fingerprint: owner.public_key && fingerprintOf(owner.public_key),
  };
}
