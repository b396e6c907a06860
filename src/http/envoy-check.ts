/**
 * Envoy's form of the gateway check: `/v1/gateway/envoy/SETTINGS/call`, to which Envoy appends the caller's path
 * and query. SETTINGS is the check's query. Nothing after `/call` can add to it.
 */
import type { IncomingMessage } from 'node:http';
import { routeOf } from '../core/api/operations.js';

const FORM = /^\/v1\/gateway\/envoy\/([^/?#]+)\/call(\/.*)$/;

/** Turns a request in that form into the ordinary check that it stands for. False for any other request. */
export function rewriteEnvoyCheck(request: IncomingMessage): boolean {
  const [, settings, target] = FORM.exec(request.url ?? '') ?? [];
  if (settings === undefined) return false;
  request.url = `${routeOf('checkCall').path}?${settings}&forwarded=true`;
  request.headers['x-forwarded-method'] = request.method;
  request.headers['x-forwarded-uri'] = target;
  return true;
}
