/** An operation of the API table over HTTP: from the request to `dispatch`, and from its result to the reply. */
import type { Request, Response } from 'express';
import { stringify } from 'yaml';
import { OPERATIONS, type Operation, type OperationId, type Reply } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { isObject } from '../core/json.js';
import { authorise } from './access.js';
import { createDispatch, type Services } from './dispatch.js';
import type { Endpoint } from './endpoint.js';
import { StreamLimit } from './rate-limit.js';
import { NDJSON, sendEvents, sendJson, sendText, startStream } from './replies.js';

export function createEndpoints(services: Services): (id: OperationId) => Endpoint {
  const { clock } = services.registry.context;
  const dispatch = createDispatch(services);
  const streams = new StreamLimit();

  return (id) => {
    const operation: Operation = OPERATIONS[id];
    return async ({ request, response, caller, account, signal, readBody }) => {
      // Before the body is read, so that a stranger cannot make the node parse one.
      authorise(operation, caller);
      const sent = operation.body && (await readBody());
      // A body can be held back until long after its token has been revoked.
      if (operation.body && caller.bearer?.role === 'admin') await caller.recheck();
      const resumed = operation.streams && request.get('last-event-id');
      const query =
        resumed || request.url.includes('?')
          ? { ...request.query, ...(resumed && { after: resumed }) }
          : undefined;
      const onProgress = (progress: Progress): void => {
        if (!request.get('accept')?.includes(NDJSON)) return;
        if (!response.headersSent) startStream(response, NDJSON, '\n', clock);
        response.write(`${JSON.stringify(progress)}\n`);
      };
      const headers =
        id === 'checkCall'
          ? {
              authorization: request.headers.authorization,
              delegation: request.get('agent-delegation') || undefined,
            }
          : undefined;
      const result = await dispatch(id, {
        caller,
        id: String(request.params.id ?? ''),
        query,
        sent,
        headers,
        onProgress,
        signal,
      });

      if (response.headersSent) return void response.end(`${JSON.stringify({ result })}\n`);
      if (operation.streams) {
        if (request.method === 'HEAD') return sendText(response, 200, 'text/event-stream', '');
        return streams.within(account, () =>
          sendEvents(response, result as Parameters<typeof sendEvents>[1], clock, signal),
        );
      }
      if (id === 'checkCall') describeCaller(response, result as Reply<'checkCall'>);
      if (typeof result === 'string') return sendText(response, 200, 'text/plain; charset=utf-8', result);
      // Quoted as YAML 1.1 needs, so that every parser reads "no" and "1.10" back as text.
      if (id === 'getEntry' && wantsYaml(request))
        return sendText(response, 200, 'application/yaml', stringify(result, { compat: 'yaml-1.1' }));
      const waits = operation.mayWait && isObject(result) && result.approval_id !== undefined;
      sendJson(response, waits ? 202 : operation.creates ? 201 : 200, result);
    };
  };
}

/** For the gateway to pass on. IDs are plain ASCII, so they are safe in a header. */
function describeCaller(response: Response, { agent_id, org, delegation }: Reply<'checkCall'>): void {
  response.setHeader('agent-id', agent_id).setHeader('agent-org', org);
  if (delegation) response.setHeader('agent-delegation-id', delegation.token_id);
}

function wantsYaml(request: Request): boolean {
  const format =
    request.query.format ??
    request.accepts(['application/json', 'application/yaml', 'text/yaml', 'application/x-yaml']);
  return String(format).endsWith('yaml');
}
