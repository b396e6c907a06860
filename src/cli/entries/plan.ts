/** Pairs each entry with its private key. Nothing is sent until all of them have one. */
import { join } from 'node:path';
import type { PrivateKey } from '../../core/crypto/ed25519.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { RegistryError } from '../../core/errors.js';
import { errorAt } from '../../core/text/place.js';
import { badInput } from '../exit.js';
import { nameOf } from '../input.js';
import { readKey } from '../key-files.js';
import type { AgentDraft } from './entry.js';
import { refuseIfAny } from './file.js';

export interface PlannedRegistration {
  fields: AgentDraft['fields'];
  key: PrivateKey;
}

export async function attachKeys(
  drafts: readonly (AgentDraft & { line?: number })[],
  { key: keyFile, keyDir }: { key?: string; keyDir?: string },
): Promise<PlannedRegistration[]> {
  if (keyDir === undefined && (keyFile === undefined || drafts.length > 1)) {
    throw badInput(
      'Each agent signs with a key of its own. Give --key FILE for one agent, or --key-dir FOLDER with an ' +
        '<agent_id>.pem for each. `agent-registry keygen FILE` makes a key.',
    );
  }
  const registrations = new Map<string, PlannedRegistration>();
  const problems: RegistryError[] = [];
  for (const { fields, fingerprint, line } of drafts) {
    const path = keyFile ?? join(keyDir ?? '', `${fields.agent_id}.pem`);
    try {
      const key = await readKey(path);
      const holder = registrations.get(key.publicKey)?.fields.agent_id;
      if (holder) throw badInput(`${path} holds the key of ${holder}. Each agent needs its own.`);
      if (fingerprint && fingerprint !== fingerprintOf(key.publicKey)) {
        throw badInput(`The entry for ${fields.agent_id} names another key than the one in ${nameOf(path)}.`);
      }
      registrations.set(key.publicKey, { fields, key });
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      problems.push(line === undefined ? error : errorAt({ line }, error.message));
    }
  }
  refuseIfAny(problems);
  return [...registrations.values()];
}
