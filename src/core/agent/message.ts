/** Checks a message that an agent signed, against the registry's answer about that agent. */

import { z } from 'zod';
import { Time, validate } from '../api/fields.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { canonicalJson, type JsonObject, parseJson } from '../encoding/json.js';
import { pythonSpellings } from '../encoding/python-json.js';
import { tried } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { type AgentName, parseAgentName } from '../names/names.js';
import type { Status } from '../records.js';
import { canAct } from './lifecycle.js';

const Envelope = z.looseObject({ agent_id: z.string(), timestamp: Time });

export interface MessageCheck {
  /** Null when the message is valid. */
  fault: { reason: string; detail: string } | null;
  /** The key that made the signature, if one of the agent's did. */
  signer?: PublicKey;
  signedAt?: number;
}

interface Signed {
  message: JsonObject | string;
  signature: string;
}

export interface AgentKeys {
  status: Status;
  keys: readonly PublicKey[];
}

/** `signedBy` is from `signerOf`. */
export function checkMessage(
  { message }: Signed,
  signedBy: PublicKey | undefined,
  agent: AgentName & AgentKeys,
  now: number,
): MessageCheck {
  const signer = agent.keys.find((key) => key === signedBy);
  const envelope = readEnvelope(message, agent.org);
  const seen = { signer, signedAt: envelope?.timestamp };
  const invalid = (reason: string, detail: string): MessageCheck => ({ fault: { reason, detail }, ...seen });

  if (!canAct(agent.status)) return invalid(`agent_${agent.status}`, `The agent is ${agent.status}.`);
  if (!signer) return invalid('invalid_signature', "None of the agent's valid keys made this signature.");
  if (!envelope)
    return invalid('malformed_message', 'A message is a JSON object with an agent_id and a timestamp.');
  if (envelope.id !== agent.id || envelope.org !== agent.org) {
    return invalid('agent_mismatch', 'The message names another agent.');
  }
  const seconds = LIMITS.clockSkewMs / SECOND;
  if (now - envelope.timestamp > LIMITS.clockSkewMs)
    return invalid('message_expired', `The message is over ${seconds} s old.`);
  if (envelope.timestamp - now > LIMITS.clockSkewMs)
    return invalid('clock_skew', `The message is dated over ${seconds} s ahead.`);
  return { fault: null, ...seen };
}

/** `verify` must pace itself, since a large message may be checked 34 times. */
export async function signerOf(
  { message, signature }: Signed,
  keys: readonly PublicKey[],
  verify: (key: PublicKey, signed: string, signature: string) => Promise<boolean>,
): Promise<PublicKey | undefined> {
  for (const signed of spellingsOf(message)) {
    for (const key of keys) if (await verify(key, signed, signature)) return key;
  }
  return undefined;
}

/** The texts that a signature may cover. The spec's companion SDK signs Python's spelling. */
function* spellingsOf(message: JsonObject | string): Generator<string> {
  yield typeof message === 'string' ? message : canonicalJson(message);
  if (typeof message !== 'string') yield* pythonSpellings(message);
}

/** The signer wrote the message, so a bare ID in it is read in the signer's organisation. */
function readEnvelope(
  message: JsonObject | string,
  home: string,
): (AgentName & { timestamp: number }) | undefined {
  return tried(() => {
    const value = typeof message === 'string' ? parseJson(message) : message;
    const { agent_id, timestamp } = validate(Envelope, value);
    return { ...parseAgentName(agent_id, home), timestamp };
  });
}
