/** The signed envelope of every question and answer. It signs the operation, never a host or a path. */
import { z } from 'zod';
import { Count, Org, validate } from '../api/fields.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws, type UnverifiedJws } from '../crypto/jws.js';
import { digest } from '../encoding/bytes.js';
import { RegistryError, tried } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { clockSkew, requireFresh } from '../time/format.js';
import { activeKeys, type Identity, SignedIdentity } from './identity.js';
import { type Answer, FEDERATION, type FederationOp, type Question } from './operations.js';

export const PROTOCOL_VERSION = 1;
export const QUESTION_TYPE = 'agent-registry-query+jwt';
export const ANSWER_TYPE = 'agent-registry-answer+jwt';

/** The HTTP body, both ways. Only `hello` and `revocations` carry an identity. */
export const Packet = z.object({ message: z.string(), identity: SignedIdentity.optional() });
export type Packet = z.output<typeof Packet>;

const Claims = z.object({
  v: z.literal(PROTOCOL_VERSION, `This node speaks version ${PROTOCOL_VERSION} of the protocol`),
  iss: Org,
  aud: Org,
  iat: z.number(),
  exp: z.number(),
  nonce: z.string().min(16).max(64),
  op: z.string(),
  body: z.unknown(),
});
const AnswerClaims = Claims.extend({ question: z.string(), time_ms: Count });

/** Who speaks to whom, about what. */
export interface Envelope<Op extends FederationOp> {
  op: Op;
  from: string;
  to: string;
  nonce: string;
}

export interface Asked<Op extends FederationOp> extends Envelope<Op> {
  jws: string;
}

function claimsOf(
  { op, from, to, nonce }: Envelope<FederationOp>,
  body: unknown,
  now: number,
): z.input<typeof Claims> {
  const iat = Math.floor(now / SECOND);
  return {
    v: PROTOCOL_VERSION,
    iss: from,
    aud: to,
    iat,
    exp: iat + LIMITS.clockSkewMs / SECOND,
    nonce,
    op,
    body,
  };
}

export function signQuestion<Op extends FederationOp>(
  exchange: Envelope<Op>,
  body: Question<Op>,
  key: PrivateKey,
  now: number,
): Asked<Op> {
  return { ...exchange, jws: signJws(QUESTION_TYPE, claimsOf(exchange, body, now), key) };
}

export function signAnswer<Op extends FederationOp>(
  asked: Asked<Op>,
  body: Answer<Op>,
  key: PrivateKey,
  now: number,
): string {
  const claims = claimsOf({ ...asked, from: asked.to, to: asked.from }, body, now);
  return signJws(ANSWER_TYPE, { ...claims, question: digest(asked.jws), time_ms: Math.floor(now) }, key);
}

/** `askerOf` gives the identity of the organisation that the question claims to be from, or throws. */
export function verifyQuestion<Op extends FederationOp>(
  jws: string,
  { op, to, now }: { op: Op; to: string; now: number },
  askerOf: (org: string) => Identity,
): Asked<Op> & { asker: Identity; body: Question<Op> } {
  const unverified = readJws(QUESTION_TYPE, jws);
  const asker = askerOf(validate(Claims, unverified.unverifiedClaims).iss);
  const claims = validate(Claims, verifyBy(asker, unverified));
  requireAddressed(claims, { op, from: asker.org, to });
  requireLive(claims, now);
  const body = validate(FEDERATION[op].question, claims.body) as Question<Op>;
  return { op, from: asker.org, to, nonce: claims.nonce, jws, asker, body };
}

export function verifyAnswer<Op extends FederationOp>(
  jws: string,
  asked: Asked<Op>,
  answerer: Identity,
  now: number,
): { body: Answer<Op>; timeMs: number } {
  const { body, timeMs } = openAnswer(jws, asked, answerer, now);
  return { body: validate(FEDERATION[asked.op].answer, body) as Answer<Op>, timeMs };
}

/** Verifies all but the shape of the body. */
export function openAnswer(
  jws: string,
  asked: Asked<FederationOp>,
  answerer: Identity,
  now: number,
): { body: unknown; timeMs: number } {
  const claims = validate(AnswerClaims, verifyBy(answerer, readJws(ANSWER_TYPE, jws)));
  requireAddressed(claims, { op: asked.op, from: asked.to, to: asked.from });
  if (claims.nonce !== asked.nonce || claims.question !== digest(asked.jws)) {
    throw new RegistryError('replayed', 'It answers another question.');
  }
  requireLive(claims, now);
  return { body: claims.body, timeMs: claims.time_ms };
}

/** Whether a key that `identity` has, or once had, signed a question. That admits nothing, but it is no stranger's. */
export function isQuestionBy(identity: Identity, jws: string): boolean {
  const unverified = readJws(QUESTION_TYPE, jws);
  const signer = identity.keys.find(({ kid }) => kid === unverified.kid);
  return signer !== undefined && tried(() => unverified.verify(signer.key)) !== undefined;
}

/** Only an active key speaks for a node. Retired keys verify history, and nothing new. */
export function verifyBy(identity: Identity, jws: UnverifiedJws): unknown {
  const signer = activeKeys(identity).find(({ kid }) => kid === jws.kid);
  if (signer) return jws.verify(signer.key);
  throw new RegistryError('unknown_key', `The message is not signed by an active key of ${identity.org}.`);
}

function requireAddressed(
  claims: z.output<typeof Claims>,
  { op, from, to }: Omit<Envelope<FederationOp>, 'nonce'>,
): void {
  if (claims.iss === from && claims.aud === to && claims.op === op) return;
  throw new RegistryError('invalid_signature', `The message is not a ${op} from ${from} to ${to}.`);
}

/** The receiver caps the lifetime: however late `exp` is, `iat` must be recent. */
function requireLive({ iat, exp }: z.output<typeof Claims>, now: number): void {
  requireFresh(iat * SECOND, now);
  if (exp * SECOND <= now) throw clockSkew(iat * SECOND, now);
}
