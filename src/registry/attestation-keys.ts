import { base64 } from '@scure/base';
import type { Actor } from '../core/agent/actors.js';
import type { Body, Reply } from '../core/api/operations.js';
import type { Paging } from '../core/api/paging.js';
import { parseFingerprint } from '../core/crypto/public-key.js';
import { quote, RegistryError } from '../core/errors.js';
import type { LogAction } from '../core/log/actions.js';
import { type Change, changeOf } from '../core/log/entry.js';
import type { AttestationKeyRecord } from '../core/records.js';
import { formatTime } from '../core/time/format.js';
import { fingerprintOfArea } from '../core/tpm/structures.js';
import { readAttestationKey } from '../core/tpm/verify.js';
import type { Context } from './context.js';

/** The TPM keys on whose word an agent may bind a key. */
export class AttestationKeys {
  constructor(private readonly context: Context) {}

  async enrol(
    { name, public_area }: Body<'enrolAttestationKey'>,
    actor: Actor,
    isRepeatable = false,
  ): Promise<AttestationKeyRecord> {
    const area = readAttestationKey(public_area);
    const fingerprint = fingerprintOfArea(area);
    return this.context.log.commit(async (transaction) => {
      const earlier = await transaction.get('attestation_key', fingerprint);
      if (isRepeatable && earlier?.name === name && !earlier.retired_at) return earlier;
      if (earlier) {
        throw new RegistryError(
          'already_exists',
          `This key was enrolled as ${quote(earlier.name)}, and no key is enrolled twice. Make a new one.`,
        );
      }
      const key = {
        fingerprint,
        name,
        public_area: base64.encode(area.bytes),
        enrolled_at: formatTime(transaction.now),
        retired_at: null,
      };
      await transaction.append(changeFor('attestation_key.enrol', actor, key));
      return key;
    });
  }

  async retire(id: string, actor: Actor): Promise<AttestationKeyRecord> {
    const fingerprint = parseFingerprint(id);
    return this.context.log.commit(async (transaction) => {
      const before = await transaction.get('attestation_key', fingerprint);
      if (!before)
        throw new RegistryError('not_found', `There is no attestation key ${fingerprint}. List the keys.`);
      if (before.retired_at) return before;
      const key = { ...before, retired_at: formatTime(transaction.now) };
      await transaction.append(changeFor('attestation_key.retire', actor, key));
      return key;
    });
  }

  async list(paging: Paging): Promise<Reply<'listAttestationKeys'>> {
    const { values, ...more } = await this.context.log.records.page('attestation_key', [], paging);
    return { attestation_keys: values, ...more };
  }
}

function changeFor(action: LogAction, actor: Actor, value: AttestationKeyRecord): Change {
  return changeOf(action, actor, [{ kind: 'attestation_key', id: value.fingerprint, value }]);
}
