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

/** What is delivered. `id` is the same at every try, and no other message has it. */
export interface WebhookMessage {
  id: string | number;
  type: string;
  timestamp: string;
  data: object;
}

export function messageOfEvent(event: Event): WebhookMessage {
  return { id: event.seq, type: event.type, timestamp: event.timestamp, data: event };
}

export function webhookRequest(
  webhookId: string,
  message: WebhookMessage,
  key: PrivateKey,
  now: number,
): { headers: Record<string, string>; body: string } {
  const id = `msg_${webhookId}_${message.id}`;
  const timestamp = String(Math.floor(now / SECOND));
  const body = JSON.stringify({ type: message.type, timestamp: message.timestamp, data: message.data });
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
