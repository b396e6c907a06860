import { bytesToHex } from '@noble/hashes/utils.js';
import { base64 } from '@scure/base';
import type * as replies from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { parseLocalId } from '../core/names/names.js';
import { challengeText, qualifyingData } from '../core/tpm/certify.js';
import { ApiGroup } from './administration.js';
import type { RetryOptions, Signers } from './requester.js';

/** The result of TPM2_Certify, and the keys that it concerns. */
export interface Binding {
  /** The fingerprint of an enrolled key. */
  attestationKey: string;
  /** The TPMT_PUBLIC or TPM2B_PUBLIC of the key to bind. */
  publicArea: Uint8Array;
  /** The TPMS_ATTEST. */
  attest: Uint8Array;
  /** A TPMT_SIGNATURE, or DER. */
  signature: Uint8Array;
  reason?: string;
  initiated_by?: string;
}

/** Attestation keys, and binding an agent to a TPM. */
export class HardwareApi extends ApiGroup {
  enrol(
    name: string,
    publicArea: Uint8Array,
    { idempotencyKey }: RetryOptions = {},
  ): Promise<replies.AttestationKey> {
    return this.requester.call('enrolAttestationKey', {
      body: { name, public_area: base64.encode(publicArea) },
      idempotencyKey,
    });
  }

  list(): AsyncGenerator<replies.AttestationKey> {
    return this.all('listAttestationKeys', (page) => page.attestation_keys);
  }

  /** Stops new bindings. Those that the key vouched for stay. */
  retire(fingerprint: string): Promise<replies.AttestationKey> {
    return this.requester.call('retireAttestationKey', { id: fingerprint });
  }

  /** `qualifying_data`, in hex, goes to TPM2_Certify. It is good until the agent next changes. */
  async challenge(
    id: string,
    { key }: { key?: PrivateKey } = {},
  ): Promise<{ text: string; qualifying_data: string; revision: number }> {
    const org = await this.requester.organisation();
    const agentId = parseLocalId(id, org);
    const body = { action: 'hardware.bind', agent_id: agentId } as const;
    const { revision } = await this.requester.call('challenge', { body }, key && { agentId, key });
    const context = { org, agentId, revision };
    return { text: challengeText(context), qualifying_data: bytesToHex(qualifyingData(context)), revision };
  }

  /** Replacing a binding also needs the owner's key or an admin token. */
  bind(
    agentId: string,
    { attestationKey, publicArea, attest, signature, ...attribution }: Binding,
    signers: Signers & { key: PrivateKey },
  ): Promise<replies.Changed> {
    const body = {
      attestation_key: attestationKey,
      public_area: base64.encode(publicArea),
      attest: base64.encode(attest),
      attest_signature: base64.encode(signature),
      ...attribution,
    };
    return this.requester.change('bindHardware', { action: 'hardware.bind', agentId, body, ...signers });
  }
}
