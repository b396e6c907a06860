/** An operation of the API table over HTTP: from the request to `dispatch`, and from its result to the reply. */

import type { Request } from 'express';
import { authorise } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { createDispatch } from '../api/dispatch.js';
import { identityHeaders } from '../core/access/identity-headers.js';
import { OPERATIONS, type Operation, type OperationId, type Reply } from '../core/api/operations.js';
import { isObject } from '../core/encoding/json.js';
import type { Endpoint } from './endpoint.js';
import { StreamLimit } from './rate-limit.js';
import { jsonReply, type Outgoing, sendEvents, textReply } from './replies.js';
import { yamlOf } from './yaml.js';

export function createEndpoints(services: Services): (id: OperationId) => Endpoint {
  const { org, clock } = services.registry.context;
  const dispatch = createDispatch(services);
  const streams = new StreamLimit();

  return (id) => {
    const operation: Operation = OPERATIONS[id];
    return async ({ request, caller, basis, account, signal, readBody, onProgress }) => {
      // This comes before the body is read, so that a stranger cannot make the node parse one.
      authorise(id, caller);
      const sent = operation.body && (await readBody());

      const resumed = operation.streams && request.get('last-event-id');
      const query =
        resumed || request.url.includes('?')
          ? { ...request.query, ...(resumed && { after: resumed }) }
          : undefined;

      const headers =
        operation.access === 'agent'
          ? {
              authorization: request.headers.authorization,
              delegation: request.get('agent-delegation') || undefined,
              gateway: request.get('gateway-authorization') || undefined,
              dpop: request.get('dpop'),
              method: request.get('x-forwarded-method'),
              path: request.get('x-forwarded-uri'),
            }
          : undefined;
      const result = await dispatch(id, {
        caller,
        basis,
        id: String(request.params.id ?? ''),
        query,
        sent,
        headers,
        idempotencyKey: operation.creates && request.get('idempotency-key'),
        onProgress,
        signal,
      });

      if (operation.streams) {
        if (request.method === 'HEAD') return textReply(200, 'text/event-stream', '');
        return (response) =>
          streams.within(account, () =>
            sendEvents(response, result as Parameters<typeof sendEvents>[1], clock, signal),
          );
      }
      if (operation.access === 'agent') return checkReply(result as Reply<'checkCall'>, org);
      if (typeof result === 'string') return textReply(200, 'text/plain; charset=utf-8', result);
      if (operation.yaml && wantsYaml(request))
        return textReply(200, 'application/yaml', await yamlOf(result));
      const waits = operation.mayWait && isObject(result) && result.approval_id !== undefined;
      return jsonReply(waits ? 202 : operation.creates ? 201 : 200, result);
    };
  };
}

/** Its headers are for the gateway to pass on. */
function checkReply(caller: Reply<'checkCall'>, home: string): Outgoing {
  const headers = identityHeaders(caller, caller.org !== home);
  return jsonReply(200, caller, ...Object.entries(headers).flat());
}

function wantsYaml(request: Request): boolean {
  const format =
    request.query.format ??
    request.accepts(['application/json', 'application/yaml', 'text/yaml', 'application/x-yaml']);
  return String(format).endsWith('yaml');
}
