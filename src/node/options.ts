import { RegistryError } from '../core/errors.js';
import { DAY, HOUR, LIMITS, MINUTE, SECOND } from '../core/limits.js';
import { parseOrg } from '../core/names/names.js';
import type { Logger } from '../core/ports/logger.js';
import { bytesInSize } from '../core/text/size.js';
import type { Clock } from '../core/time/clock.js';
import { parseDuration } from '../core/time/format.js';

import { OTLP_PROTOCOLS, type OtlpOptions } from '../export/options.js';
import { parseWitnessServers, type WitnessServer } from '../federation/serve/witness-servers.js';
import { type EmbeddingService, parseEmbeddingsUrl } from '../search/embeddings.js';

/** Milliseconds, or text such as `30s`. */
export type Duration = number | string;

export interface RegistryOptions {
  /** The folder for the keys and the store. Default `./data`. */
  data?: string;
  /** The folder of the files that a webhook's `headers_file` can name. Default: `secrets` in the data folder. */
  secrets?: string;
  /** A MongoDB replica set to keep the log in, in place of SQLite. Processes that share it act as one node. */
  mongodb?: string;
  /** Default: what the data says, or `localhost` on first start. */
  org?: string;
  /** Default and most: 24 h. */
  rotationWindow?: Duration;
  /** Default 5 min. */
  staleAfter?: Duration;
  /** The longest that a partner's answer is relied on, and that partners may rely on this node's. Default 30 s. */
  lease?: Duration;
  /** How long the record of a call is kept. Default 90 days, but `openRegistry` deletes none without it. */
  keepCalls?: Duration;
  /** The room for those records, in bytes or as text such as `10GB`, which is the default. */
  callsSize?: number | string;
  /** Allow plain HTTP to peers other than loopback. */
  allowHttpPeers?: boolean;
  /** Allow private addresses for peers that a partner suggested or introduced. */
  allowPrivateIntroductions?: boolean;
  /** C2SP `tlog-witness` servers that cosign this node's checkpoints, each as `VERIFIER_KEY@URL`. */
  witness?: string[];
  /** Further PEM certificates to trust, for peers and webhooks. */
  ca?: string;
  logger?: Logger;
  clock?: Clock;
}

export interface NodeOptions extends RegistryOptions {
  /** Default `127.0.0.1`. */
  host?: string;
  /** Default 7420. With 0, the system picks one. */
  port?: number;
  /** The address that others use. Default: from `host` and `port`. */
  url?: string;
  /** PEM text. */
  tls?: { cert: string; key: string };
  /** By default `token`, or while `host` and `url` are loopback, open to callers whose Host header is too. */
  reads?: 'open' | 'token' | 'scoped';
  /** Requests a second for each caller. 0 turns the limit off. */
  rateLimit?: number;
  /** The addresses or CIDR ranges of proxies whose `X-Forwarded-For` is believed. */
  trustProxy?: string[];
  /** How long `close` goes on serving, with `/readyz` failing, so that a balancer can move away. Default 0. */
  drainDelay?: Duration;
  /** How access tokens are signed. Default `EdDSA`; some clouds take only `RS256`. */
  tokenAlg?: 'EdDSA' | 'RS256';
  /** An OpenAI-style `/v1/embeddings` service, so that search ranks by meaning too. It needs `embeddingsModel`. */
  embeddings?: string;
  embeddingsModel?: string;
  /** Sent to that service as a bearer token. */
  embeddingsKey?: string;
  /** Advertise the node on the local network by mDNS. Its URL must not be loopback. */
  mdns?: boolean;
  /** Export the log and the record of calls to an OpenTelemetry collector. Only `serve` reads `OTEL_*` variables. */
  otlp?: OtlpOptions;
  /** An admin token that is never stored. With it, no `admin-token` file is written. */
  adminToken?: string;
}

export interface Settings {
  org: string | undefined;
  rotationWindowMs: number;
  staleAfterMs: number;
  leaseMs: number;
  keepCallsMs: number;
  callsSizeBytes: number;
  allowHttpPeers: boolean;
  allowPrivateIntroductions: boolean;
  tokenAlg: 'EdDSA' | 'RS256';
  embeddings: EmbeddingService | undefined;
  witnessServers: WitnessServer[];
}

export function settingsFrom(options: NodeOptions): Settings {
  const { tokenAlg = 'EdDSA' } = options;
  if (tokenAlg !== 'EdDSA' && tokenAlg !== 'RS256')
    throw new RegistryError('invalid_config', 'The algorithm for tokens must be "EdDSA" or "RS256".');
  return {
    tokenAlg,
    embeddings: embeddingService(options),
    witnessServers: parseWitnessServers(options.witness ?? [], options.allowHttpPeers ?? false),
    org: options.org === undefined ? undefined : parseOrg(options.org),
    rotationWindowMs: duration('rotation window', options.rotationWindow ?? DAY, 1, LIMITS.rotationWindowMs),
    staleAfterMs: duration('time before an agent is stale', options.staleAfter ?? 5 * MINUTE, 1, 365 * DAY),
    leaseMs: duration('lease', options.lease ?? 30 * SECOND, LIMITS.leaseMinMs, LIMITS.leaseMaxMs),
    keepCallsMs: duration('time to keep calls', options.keepCalls ?? LIMITS.keepCallsMs, HOUR, 36_500 * DAY),
    callsSizeBytes: callsSize(options.callsSize ?? LIMITS.callsSizeBytes),
    allowHttpPeers: options.allowHttpPeers ?? false,
    allowPrivateIntroductions: options.allowPrivateIntroductions ?? false,
  };
}

function callsSize(size: number | string): number {
  const bytes = typeof size === 'string' ? bytesInSize(size) : size;
  if (bytes >= 2 ** 16 && bytes <= 2 ** 40) return bytes;
  throw new RegistryError(
    'invalid_config',
    `The size of the record of calls must be from 64KB to 1TB, such as 10GB, not ${size}.`,
  );
}

function embeddingService({
  embeddings,
  embeddingsModel: model,
  embeddingsKey: key,
}: NodeOptions): EmbeddingService | undefined {
  if (!embeddings && !model) return undefined;
  const refuse = (detail: string): RegistryError => new RegistryError('invalid_config', detail);
  if (!embeddings || !model) throw refuse("Embeddings need both the service's address and the model's name.");
  if (!/^\P{Cc}{1,256}$/u.test(model))
    throw refuse("The embedding model's name is too long, or holds a control character.");
  if (key && !/^[\x21-\x7e]+$/.test(key))
    throw refuse('The key for embeddings holds spaces or other stray characters.');
  return { url: parseEmbeddingsUrl(embeddings), model, key };
}

/** The refusal does not quote the URL, which may hold a key. */
export function checkOtlp({ url, protocol = 'http/protobuf' }: OtlpOptions): void {
  if (/^https?:\/\//i.test(url) && URL.canParse(url) && OTLP_PROTOCOLS.includes(protocol)) return;
  throw new RegistryError(
    'invalid_config',
    `The export needs an http or https URL, and the protocol ${OTLP_PROTOCOLS.join(' or ')}.`,
  );
}

export function duration(name: string, value: Duration, least: number, most: number): number {
  const ms = typeof value === 'string' ? parseDuration(value) : Math.round(value);
  if (ms >= least && ms <= most) return ms;
  throw new RegistryError(
    'invalid_config',
    `The ${name} must be from ${least}ms to ${most / (60 * MINUTE)}h, not ${value}.`,
  );
}
