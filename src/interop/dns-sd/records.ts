/** What a node says of itself in DNS-SD (RFC 6763), and how a stranger's records are read. No I/O. */

import { parseFingerprint } from '../../core/crypto/public-key.js';
import { hasCode, quote, RegistryError } from '../../core/errors.js';
import { isLoopback, parseNodeUrl, parseOrg } from '../../core/names/names.js';

export const SERVICE = '_agent-registry._tcp';
export const LOCAL_SERVICE = `${SERVICE}.local`;

/** The most instances that one search follows, and the most claims that it keeps. */
export const MOST_FOUND = 100;
/** RFC 6763 §6.1. */
const TXT_STRING_BYTES = 255;

/** Anyone can publish one, so it is only a hint of where to look. */
export interface Claim {
  org: string;
  url: string;
  fingerprint: string;
}

export interface Findings {
  claims: Claim[];
  /** Instances whose records were missing or invalid. */
  ignored: number;
  /** There were more than `MOST_FOUND`. */
  truncated: boolean;
}

/** True if the URL leads each machine that follows it back to itself. */
export function leadsHome(url: string): boolean {
  const host = new URL(url).hostname.replace(/\.$/, '');
  return isLoopback(host) || /^(0\.0\.0\.0|\[::\]|\[::ffff:7f..:.+\]|.+\.localhost)$/.test(host);
}

export function writeClaim({ org, fingerprint, url }: Claim): string[] {
  const strings = ['txtvers=1', `org=${org}`, `fingerprint=${fingerprint}`, `url=${url}`];
  const long = strings.find((text) => Buffer.byteLength(text) > TXT_STRING_BYTES);
  if (long === undefined) return strings;
  throw new RegistryError(
    'invalid_config',
    `mDNS cannot advertise ${quote(long)}: a TXT string holds at most ${TXT_STRING_BYTES} bytes.`,
  );
}

/** Reads the strings of one TXT record. What comes back is printable ASCII. */
export function readClaim(strings: readonly string[]): Claim | undefined {
  const txtvers = attribute(strings, 'txtvers');
  if (txtvers !== undefined && txtvers !== '1') return undefined;
  // The URL parser would drop or encode stray characters, and so show something other than was said.
  const url = attribute(strings, 'url') ?? '';
  if (!/^[\x21-\x7e]+$/.test(url)) return undefined;
  try {
    const claim = {
      org: parseOrg(attribute(strings, 'org') ?? ''),
      url: parseNodeUrl(url),
      fingerprint: parseFingerprint(attribute(strings, 'fingerprint') ?? ''),
    };
    return leadsHome(claim.url) ? undefined : claim;
  } catch (error) {
    if (hasCode(error, 'invalid_request')) return undefined;
    throw error;
  }
}

/** RFC 6763 §6.4: a key's case does not matter, and only its first occurrence counts. */
function attribute(strings: readonly string[], key: string): string | undefined {
  return strings.find((text) => text.split('=', 1)[0]?.toLowerCase() === key)?.slice(key.length + 1);
}

export function isInstanceOf(service: string, name: string): boolean {
  return name.toLowerCase().endsWith(`.${service}`);
}

export function keyOf({ org, url, fingerprint }: Claim): string {
  return `${org} ${url} ${fingerprint}`;
}

/** Takes each instance's valid claims. Replicas collapse into one; claims that disagree all stay. */
export function summarise(instances: readonly (readonly Claim[])[], truncated: boolean): Findings {
  const distinct = new Map(instances.flat().map((claim) => [keyOf(claim), claim]));
  const sorted = [...distinct].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, claim]) => claim);
  return {
    claims: sorted.slice(0, MOST_FOUND),
    ignored: instances.filter((claims) => claims.length === 0).length,
    truncated: truncated || sorted.length > MOST_FOUND,
  };
}
