import { setTimeout as wait } from 'node:timers/promises';
import { messageOf, RegistryError } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { closeLinks, type DnsQuestion, type DnsRecord, type MdnsPacket, openLinks } from './link.js';
import {
  type Claim,
  type Findings,
  isInstanceOf,
  keyOf,
  LOCAL_SERVICE,
  MOST_FOUND,
  readClaim,
  summarise,
} from './records.js';

/** More than one, so that a second claim under a name shows beside the first. */
const CLAIMS_PER_INSTANCE = 4;
/** Keeps a query within one Ethernet frame. */
const QUESTIONS_PER_PACKET = 14;

/** Asks the local links for nodes, and listens for `timeMs`. */
export async function browse(timeMs: number): Promise<Findings> {
  let failure: unknown;
  let asked = false;
  const links = await openLinks((error) => (failure = error));
  const heard = new MdnsReplies();
  const onSent = (error?: Error | null): void => {
    if (error) failure = error;
    else asked = true;
  };
  try {
    for (const { mdns } of links) {
      mdns.on('response', ({ answers, additionals }: MdnsPacket) => {
        for (const record of [...answers, ...additionals]) heard.add(record);
      });
    }
    // RFC 6762 §5.2: the gaps between queries double.
    for (let left = timeMs, gap = SECOND; left > 0; left -= gap, gap *= 2) {
      for (const { mdns } of links) mdns.query(heard.questions(), onSent);
      await wait(Math.min(gap, left));
    }
  } finally {
    await closeLinks(links);
  }
  if (asked) return heard.findings();
  throw new RegistryError('unreachable', `No mDNS query could be sent: ${messageOf(failure)}.`);
}

/** What responders have said so far, in bounded memory. */
export class MdnsReplies {
  private readonly instances = new Map<string, Map<string, Claim>>();
  private truncated = false;

  add({ name, type, ttl, data }: DnsRecord): void {
    if (type === 'PTR' && name.toLowerCase() === LOCAL_SERVICE && typeof data === 'string') {
      if (ttl === 0) this.instances.delete(data.toLowerCase());
      else this.claimsOf(data);
    } else if (type === 'TXT' && Array.isArray(data)) {
      const claim = readClaim(data.map(String));
      if (ttl > 0) this.keep(this.claimsOf(name), claim);
      else if (claim) this.instances.get(name.toLowerCase())?.delete(keyOf(claim));
    }
  }

  /** A responder need not send TXT along with PTR (RFC 6763 §12), so what is missing is asked for. */
  questions(): DnsQuestion[] {
    const missing = [...this.instances]
      .filter(([name, claims]) => claims.size === 0 && isAskable(name))
      .map(([name]) => ({ name, type: 'TXT' }));
    return [{ name: LOCAL_SERVICE, type: 'PTR' }, ...missing].slice(0, QUESTIONS_PER_PACKET);
  }

  findings(): Findings {
    return summarise(
      [...this.instances.values()].map((claims) => [...claims.values()]),
      this.truncated,
    );
  }

  private keep(claims: Map<string, Claim> | undefined, claim: Claim | undefined): void {
    if (!claims || !claim || claims.has(keyOf(claim))) return;
    if (claims.size < CLAIMS_PER_INSTANCE) claims.set(keyOf(claim), claim);
    else this.truncated = true;
  }

  private claimsOf(instance: string): Map<string, Claim> | undefined {
    if (!isInstanceOf(LOCAL_SERVICE, instance)) return undefined;
    const name = instance.toLowerCase();
    if (!this.instances.has(name)) {
      if (this.instances.size < MOST_FOUND) this.instances.set(name, new Map());
      else this.truncated = true;
    }
    return this.instances.get(name);
  }
}

/** The library writes whatever it is given, and one bad name would spoil the whole query. */
function isAskable(name: string): boolean {
  const label = name.slice(0, -LOCAL_SERVICE.length - 1);
  return /^[^.\p{Cc}\p{Zl}\p{Zp}]+$/u.test(label) && Buffer.byteLength(label) <= 63;
}
