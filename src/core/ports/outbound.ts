/** Is told the length of each part of a reply. No more is read until it resolves. */
export type OnBytes = (bytes: number) => Promise<void>;

export interface OutboundRequest {
  method: 'GET' | 'POST';
  url: string;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
  /** The most that is read of the reply. With 0, the body is dropped unread. */
  maxBytes: number;
  onBytes?: OnBytes;
  /** Set for an address that no admin typed. */
  publicOnly: boolean;
  /** Carries the deadline. */
  signal: AbortSignal;
}

export interface OutboundReply {
  status: number;
  body: Uint8Array;
  contentType?: string;
  retryAfter?: string;
  location?: string;
}

/** The node's way out, to peers and webhooks. It follows no redirect. */
export interface Outbound {
  /** Throws `unreachable`, with `check: 'address' | 'tls'`, or `body_too_large`. */
  send(request: OutboundRequest): Promise<OutboundReply>;
  close(): Promise<void>;
}
