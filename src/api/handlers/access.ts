import { refusalStatus } from '../../core/access/gate.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import type { Handlers, Services } from '../call.js';

export const accessHandlers = ({ delegation: { verifier }, access: { gateway, gatewayFeed } }: Services) =>
  ({
    checkCall: ({ query: { audience, capability, resource }, headers }) =>
      gateway
        .check({
          audience,
          capability,
          resource,
          authorization: headers?.authorization,
          delegation: headers?.delegation,
        })
        .catch((error) => {
          // A gateway takes any other status for its own failure.
          const isUnknown = hasCode(error, 'peer_unavailable', 'peer_answer_invalid');
          throw isUnknown
            ? new RegistryError(error.code, error.message, { ...error.extra, status: refusalStatus(error) })
            : error;
        }),
    getCallerFacts: ({ body, basis }) => verifier.aboutCaller(body.agent_id, body.token, basis),
    async followAsGateway({ body, caller, signal }) {
      // A lease makes confirmed revocations wait, so it is not for every agent to take.
      if (caller.bearer && caller.bearer.kind !== 'token')
        throw new RegistryError('forbidden', 'A gateway needs a reader token, not a JWT.');
      return gatewayFeed.answer(body, signal);
    },
  }) satisfies Partial<Handlers>;
