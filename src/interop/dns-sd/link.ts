/** One mDNS socket for each network interface. Only this file loads bonjour-service. */
import { type EventEmitter, once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { messageOf, RegistryError } from '../../core/errors.js';

export interface DnsQuestion {
  name: string;
  type: string;
}

export interface DnsRecord extends DnsQuestion {
  ttl: number;
  flush?: boolean;
  data: unknown;
}

export interface MdnsPacket {
  questions: DnsQuestion[];
  answers: DnsRecord[];
  additionals: DnsRecord[];
}

type Sent = (error?: Error | null) => void;

/**
 * The layer below the library's `publish` and `find`, which will not do: they leave socket errors
 * unhandled, announce every address of the machine, and keep whatever strangers send.
 */
export interface MdnsLink {
  register(records: DnsRecord[]): void;
  respondToQuery(query: { questions: DnsQuestion[] }): void;
  mdns: EventEmitter & {
    query(questions: DnsQuestion[], sent: Sent): void;
    respond(records: DnsRecord[], sent: Sent): void;
    destroy(closed: () => void): void;
  };
}

/** Opens the interface that has the address `host`, or else all but loopback. */
export async function openLinks(onError: (error: Error) => void, host?: string): Promise<MdnsLink[]> {
  const addresses = interfaceAddresses(host);
  if (addresses.length === 0) {
    throw new RegistryError('invalid_config', 'mDNS needs an IPv4 network interface other than loopback.');
  }
  const { Bonjour } = await import('bonjour-service');
  const links = addresses.map((address) => {
    // Bound to the interface's own address, a socket would hear no multicast.
    const options: object = { interface: address, bind: '0.0.0.0' };
    const { server } = new Bonjour(options, onError) as unknown as { server: MdnsLink };
    server.mdns.removeAllListeners('query').on('error', onError);
    // A packet that does not parse is a warning too, but strangers must not fill the log.
    server.mdns.on('warning', (error: Error) => 'syscall' in error && onError(error));
    return server;
  });
  try {
    await Promise.all(links.map(({ mdns }) => once(mdns, 'ready')));
    return links;
  } catch (error) {
    await closeLinks(links);
    throw new RegistryError('invalid_config', `mDNS cannot use UDP port 5353: ${messageOf(error)}.`);
  }
}

export async function closeLinks(links: readonly MdnsLink[]): Promise<void> {
  await Promise.all(links.map(({ mdns }) => new Promise<void>((resolve) => mdns.destroy(resolve))));
}

function interfaceAddresses(host: string | undefined): string[] {
  const all = Object.values(networkInterfaces()).map((entries = []) =>
    entries.filter(({ internal }) => !internal),
  );
  const own = all.filter((entries) => entries.some(({ address }) => address === host));
  return (own.length > 0 ? own : all).flatMap(
    (entries) => entries.find(({ family }) => family === 'IPv4')?.address ?? [],
  );
}
