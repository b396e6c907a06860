import { refusalStatus } from '../../core/access/gate.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import type { Handlers, Services } from '../call.js';
import { confirmHere } from './confirmation.js';

export const accessHandlers = ({
  registry,
  federation,
  access: { grants, callers, gateway, gatewayFeed },
}: Services) =>
  ({
    addGrant: ({ body, sent, actor }) => grants.add(body, sent, actor),
    listGrants: ({ query, basis }) => grants.list(query, basis),
    getGrant: ({ id, basis }) => grants.get(id, basis),
    async removeGrant(call) {
      const grant = await grants.remove(call.id, call.actor);
      return call.query.confirm
        ? { ...grant, ...(await confirmHere(federation, registry.context.log.size, call)) }
        : grant;
    },
    getRights: ({ id, query, basis }) => callers.rights(id, query.capability, basis),

    checkCall: ({ query: { forwarded, ...wanted }, headers }) =>
      gateway
        .check({
          ...wanted,
          // Unless the proxy says that it sets these headers, they may be the caller's own.
          ...(forwarded && { method: headers?.method, path: headers?.path }),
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
    getCallerFacts: ({ body: { agent_id, token, rights }, basis }) =>
      rights ? callers.about(agent_id, token, basis) : callers.aboutForRelease1(agent_id, token, basis),
    async followAsGateway({ body, caller, signal }) {
      // A lease makes confirmed revocations wait, so it is not for every agent to take.
      if (caller.bearer && caller.bearer.kind !== 'token')
        throw new RegistryError('forbidden', 'A gateway needs a reader token, not a JWT.');
      return gatewayFeed.answer(body, signal);
    },
  }) satisfies Partial<Handlers>;
