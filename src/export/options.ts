export const OTLP_PROTOCOLS = ['http/protobuf', 'http/json'] as const;

/** Where and how a node exports its log and its record of calls. */
export interface OtlpOptions {
  /** The collector's whole address for logs, such as `https://collector.example:4318/v1/logs`. */
  url: string;
  /** Default `http/protobuf`. */
  protocol?: (typeof OTLP_PROTOCOLS)[number];
  headers?: Record<string, string>;
  /** For one batch. Default 10 s. */
  timeoutMs?: number;
  gzip?: boolean;
  /** Further PEM certificates to trust. */
  ca?: string;
  /** The node's certificate and key as PEM text, for a collector that asks for one. */
  tls?: { cert: string; key: string };
  /** Attributes of the resource, such as `service.name`. */
  resource?: Record<string, string>;
}
