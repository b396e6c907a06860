/** One delivery, as Standard Webhooks has it. The node's own key signs, so no secret is shared. */
import type { Event } from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { base64, sha256 } from '../core/crypto/native.js';
import { utf8 } from '../core/encoding/bytes.js';
import { SECOND } from '../core/limits.js';
import { type HeaderLines, parseHeaderLines } from '../core/text/header-lines.js';

/** What signs a delivery, describes its body or steers its connection. */
const RESERVED =
  /^(webhook-(id|timestamp|signature)|content-.*|host|expect|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade)$/;

/** Reads a webhook's `headers_file`. */
export function parseWebhookHeaders(text: string): HeaderLines {
  return parseHeaderLines(text, (name) =>
    RESERVED.test(name.replaceAll('_', '-'))
      ? "This header is the node's own, and cannot be set here"
      : undefined,
  );
}

export function webhookRequest(
  webhookId: string,
  event: Event,
  key: PrivateKey,
  now: number,
): { headers: Record<string, string>; body: string } {
  const id = `msg_${webhookId}_${event.seq}`;
  const timestamp = String(Math.floor(now / SECOND));
  const body = JSON.stringify({ type: event.type, timestamp: event.timestamp, data: event });
  const content = `${id}.${timestamp}.${body}`;
  // v1a goes first, for receivers that read only one. v2a also covers the webhook's ID, as its "endpoint ID".
  const signatures = [
    `v1a,${base64.encode(key.sign(content))}`,
    `v2a,${base64.encode(key.sign(sha256(utf8(`${webhookId}.${content}`))))}`,
  ];
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': signatures.join(' '),
  };
  return { headers, body };
}
