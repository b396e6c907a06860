import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { messageOf } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import {
  closeLinks,
  type DnsQuestion,
  type DnsRecord,
  type MdnsLink,
  type MdnsPacket,
  openLinks,
} from './link.js';
import { type Claim, LOCAL_SERVICE, writeClaim } from './records.js';

/** Short, so that a node which dies without a goodbye soon leaves the caches. */
const TTL_SECONDS = 120;

export interface Advertisement {
  /** Says goodbye, and closes the sockets. Never rejects. */
  withdraw(): Promise<void>;
}

export async function advertise(
  claim: Claim,
  listening: { host: string; port: number },
  logger: Logger,
): Promise<Advertisement> {
  const records = recordsOf(claim, listening);
  const warn = (error: Error): void => logger.warn({ error: messageOf(error) }, 'mDNS socket error');
  const links = await openLinks(warn, listening.host);
  const send = (batch: DnsRecord[]): Promise<unknown> =>
    Promise.all(
      links.map(async ({ mdns }) => {
        const error = await new Promise<Error | null | undefined>((sent) => mdns.respond(batch, sent));
        if (error) warn(error);
      }),
    );

  const silencers = links.map((link) => answerQueries(link, records));
  // RFC 6762 §8.3: announce twice, a second apart.
  await send(records);
  const again = setTimeout(() => send(records), SECOND);
  logger.info({ service: LOCAL_SERVICE, interfaces: links.length }, 'advertising by mDNS');

  return {
    async withdraw(): Promise<void> {
      clearTimeout(again);
      for (const silence of silencers) silence();
      // RFC 6762 §10.1. The record that lists the service type is every node's, so it stays.
      const own = records.filter(({ data }) => data !== LOCAL_SERVICE);
      await send(own.map((record) => ({ ...record, ttl: 0 })));
      await closeLinks(links);
    },
  };
}

function recordsOf(claim: Claim, { host, port }: { host: string; port: number }): DnsRecord[] {
  // Differs between replicas and survives a restart, so there is no need to probe for a free name.
  const id = createHash('sha256')
    .update(`${claim.fingerprint} ${hostname()} ${host} ${port}`)
    .digest('hex')
    .slice(0, 12);
  const instance = `${claim.org.replaceAll('.', '-').slice(0, 50)}-${id}.${LOCAL_SERVICE}`;

  // SRV follows the URL and not the socket, because a proxy may stand between them.
  const url = new URL(claim.url);
  const address = url.hostname.replace(/^\[|\]$/g, '');
  const family = isIP(address);
  // The machine's own name belongs to its own responder.
  const target = family ? `agent-registry-${id}.local` : address;
  const srv = { target, port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)) };
  return [
    { name: '_services._dns-sd._udp.local', type: 'PTR', data: LOCAL_SERVICE },
    { name: LOCAL_SERVICE, type: 'PTR', data: instance },
    { name: instance, type: 'SRV', flush: true, data: srv },
    { name: instance, type: 'TXT', flush: true, data: writeClaim(claim) },
    ...(family ? [{ name: target, type: family === 4 ? 'A' : 'AAAA', flush: true, data: address }] : []),
  ].map((record) => ({ ...record, ttl: TTL_SECONDS }));
}

/** Answers each question at most once a second, however often it comes. Returns the way to stop. */
function answerQueries(link: MdnsLink, records: DnsRecord[]): () => void {
  const waiting = new Set<DnsQuestion>();
  let pause: NodeJS.Timeout | undefined;
  const answer = (): void => {
    pause = undefined;
    if (waiting.size === 0) return;
    link.respondToQuery({ questions: [...waiting] });
    waiting.clear();
    pause = setTimeout(answer, SECOND);
  };
  const onQuery = ({ questions }: MdnsPacket): void => {
    for (const { name, type } of questions) {
      for (const record of records) {
        if (name.toLowerCase() === record.name && (type === record.type || type === 'ANY'))
          waiting.add(record);
      }
    }
    if (!pause) answer();
  };
  link.register(records);
  link.mdns.on('query', onQuery);
  return () => {
    link.mdns.off('query', onQuery);
    clearTimeout(pause);
  };
}
