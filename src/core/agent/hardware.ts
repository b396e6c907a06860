/** The rules for an agent's TPM key. */
import { RegistryError } from '../errors.js';
import { REMEDIES } from '../remedies.js';
import { formatTime } from '../time/format.js';
import { verifyAttestation, verifyHardwareSignature } from '../tpm/verify.js';
import { requireRank } from './authenticate.js';
import type { RuleInput, RuleOutcome } from './decision.js';
import { requireStatus, revise } from './lifecycle.js';
import type { BodyOf } from './requests.js';

export function bind(body: BodyOf<'hardware.bind'>, facts: RuleInput): RuleOutcome {
  const { org, agent, attestationKey, requester, now } = facts;
  // The agent may make the first binding alone: a thief who could make it could already rotate.
  if (agent.hardware) requireRank(requester, 'owner', 'replace its TPM key');
  requireStatus(agent, 'bind a TPM key to', 'active', 'rotating');
  if (!attestationKey || attestationKey.retired_at) {
    throw new RegistryError(
      'forbidden',
      `That attestation key is not enrolled, or is retired. An admin ${REMEDIES.enrolTpm.http}.`,
    );
  }
  const occasion = { org, agentId: agent.agent_id, revision: agent.revision };
  const hardware = {
    ...verifyAttestation(body, attestationKey.public_area, occasion),
    attestation_key: attestationKey.fingerprint,
    bound_at: formatTime(now),
  };
  return { agent: revise(agent, { hardware }, now, requester.name) };
}

/** It holds after the attestation key is retired too, or retiring one would free every copied key. */
export function requireHardwareSignature(signature: string | undefined, { agent, input }: RuleInput): void {
  if (!agent.hardware) {
    if (signature === undefined) return;
    throw new RegistryError(
      'invalid_request',
      `${agent.agent_id} has no TPM key. Bind one, or ${REMEDIES.signWithoutTpm.http}.`,
    );
  }
  if (signature === undefined) {
    throw new RegistryError(
      'unauthorized',
      `This request needs the signature of ${REMEDIES.signWithTpm.http}.`,
    );
  }
  if (verifyHardwareSignature(agent.hardware.public_key, input, signature)) return;
  throw new RegistryError(
    'invalid_signature',
    '"hardware_signature" does not verify. Sign the signing input with the bound TPM key, using ECDSA and SHA-256.',
    { fingerprints_tried: [agent.hardware.key_fingerprint], signing_input: input },
  );
}
