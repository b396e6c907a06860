/** Whether to let a call through. `/v1/gateway/check` and the middleware both decide here. */

import type { UnverifiedJwt } from '../agent/jwt.js';
import { bearerIn, invalidToken, type Proved, readJwt, unsignedJwt, verifyJwt } from '../agent/jwt.js';
import type { AgentView, Caller } from '../api/replies.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { invalidDelegation } from '../delegation/token.js';
import { digest } from '../encoding/bytes.js';
import { hasCode, quote, RegistryError } from '../errors.js';
import { atOneMoment, type Basis } from './basis.js';
import { conditionIn } from './conditions.js';
import type { Known, Wanted } from './judge.js';
import { judge, requireCanAct } from './judge.js';

/** The reasons for having no facts that lie with the caller's ID, and not with the gateway or its node. */
export const ABOUT_THE_CALLER = [
  'agent_not_found',
  'invalid_request',
  'peer_not_trusted',
  'peer_unavailable',
  'peer_answer_invalid',
] as const;

export interface Call extends Wanted {
  authorization: string | undefined;
  /** The `Agent-Delegation` header. */
  delegation: string | undefined;
  audience: string;
}

export interface Gate {
  now(): number;
  facts(agentId: string, token: string | undefined, basis: Basis): Promise<Known>;
  /** True the first time that it is given `id`. It may forget it after `expiresAt`. */
  spend(id: string, expiresAt: number): Promise<boolean> | boolean;
  /** For a constraint that is not CEL. Anything but true refuses the call. */
  satisfies(constraint: string): Promise<boolean> | boolean;

  onSignature?(agent: AgentView, proved: Proved): Promise<void>;
}

/** Let the call through as soon as this resolves. */
export async function admit(call: Call, gate: Gate): Promise<Caller> {
  const jwt = readJwt(bearerIn(call.authorization));
  if (!jwt?.issuer) throw invalidToken('Send a JWT that is signed by the agent, with its ID in "iss"');
  let signer: PublicKey | undefined;
  const met = new Set<string>();

  return atOneMoment(async (basis) => {
    const known = await gate.facts(jwt.issuer, call.delegation, basis).catch((error) => {
      throw explainOnlyToCaller(error, jwt, call, gate);
    });
    signer ??= await authenticate(jwt, known.agent, call, gate);
    requireCanAct(known.agent);
    if (!known.agent.keys.some((key) => key.public_key === signer)) throw unsignedJwt();
    const { capability, resource, method, path } = call;
    const caller = judge(
      known,
      { capability, resource, method, path, arguments: call.arguments },
      gate.now(),
    );
    for (const constraint of caller.delegation?.scope.constraints ?? []) {
      if (met.has(constraint) || conditionIn(constraint) !== undefined) continue;
      if ((await gate.satisfies(constraint)) !== true)
        throw invalidDelegation(
          'constraint_not_met',
          `This gateway cannot confirm the constraint ${quote(constraint)}.`,
        );
      met.add(constraint);
      // The service may have taken any time over it, and facts that no feed covers cannot show a change.
      basis.restOn(() => false);
    }
    return caller;
  });
}

/**
 * Whether an agent exists, and whether its organisation is a partner and in what state, is no stranger's business.
 * So a caller gets what a forgery would, unless it has signed with a key that the agent was last known to have.
 */
function explainOnlyToCaller(error: unknown, jwt: UnverifiedJwt, { audience }: Call, gate: Gate): unknown {
  if (!hasCode(error, ...ABOUT_THE_CALLER)) return error;
  const { last_keys, ...extra } = error.extra;
  verifyJwt(jwt, { audience, keys: Array.isArray(last_keys) ? last_keys : [] }, gate.now());
  return new RegistryError(error.code, error.message, extra);
}

/** Returns the key that signed. */
async function authenticate(
  jwt: UnverifiedJwt,
  agent: AgentView,
  call: Call,
  gate: Gate,
): Promise<PublicKey> {
  // An agent that cannot act has no valid key. Its last one still shows whom to tell so.
  const keys = agent.can_act ? agent.keys.map((key) => key.public_key) : [agent.public_key].filter(Boolean);
  const proved = verifyJwt(jwt, { audience: call.audience, keys }, gate.now());
  if (!proved.jti) throw invalidToken('The JWT needs a "jti" that it has never had before');
  await gate.onSignature?.(agent, proved);
  if (agent.can_act && !(await gate.spend(digest(`${agent.agent_id}\n${proved.jti}`), proved.expiresAt))) {
    throw new RegistryError('replayed', 'This JWT has been used. Sign a new one for each call.');
  }
  return proved.signer;
}

/** Gateways understand only these two refusals. Not knowing is a 403. */
export function refusalStatus(error: RegistryError): 401 | 403 {
  return hasCode(error, 'invalid_token', 'clock_skew', 'replayed') ? 401 : 403;
}
