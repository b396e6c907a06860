/**
 * Envoy's form of the gateway check: `/v1/gateway/envoy/SETTINGS/call`, to which Envoy appends the caller's path
 * and query. SETTINGS is the check's query. Nothing after `/call` can add to it.
 */
import type { IncomingMessage } from 'node:http';
import { routeOf } from '../core/api/operations.js';

const FORM = /^\/v1\/gateway\/envoy\/([^/?#]+)\/call(\/.*)$/;

/** Turns a request in that form into the ordinary check that it stands for. Any other request stays as it is. */
export function rewriteEnvoyCheck(request: IncomingMessage): void {
  const [, settings, target] = FORM.exec(request.url ?? '') ?? [];
  if (settings === undefined) return;
  request.url = `${routeOf('checkCall').path}?${settings}&forwarded=true`;
  request.headers['x-forwarded-method'] = request.method;
  request.headers['x-forwarded-uri'] = target;
}
