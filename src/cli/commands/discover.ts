import { isIP } from 'node:net';
import type { Command } from 'commander';
import { quote } from '../../core/errors.js';
import { MINUTE, SECOND } from '../../core/limits.js';
import { parseOrg } from '../../core/names/names.js';
import { parseDuration } from '../../core/time/format.js';
import type { Findings } from '../../interop/dns-sd/records.js';
import { define, type Globals, parsed, run } from '../command.js';
import { badInput } from '../exit.js';
import { table } from '../layout.js';
import { show } from '../output.js';

type DiscoverFlags = Globals & { timeout?: number; dnsServer?: string };

const CAUTION = [
  'Anyone can publish these records. No node was contacted, and finding one does not trust it.',
  "Before you pair with one, get its fingerprint from the node's operator, not from this list.",
];

export function addCommand(program: Command): void {
  define(program, 'discover [domain]', "Find nodes on the local network, or in a domain's DNS", [
    'discover',
    'discover globex.example',
    'discover globex.example --dns-server 192.0.2.53',
  ])
    .configureHelp({ showGlobalOptions: false })
    .addOption(parsed('--timeout <time>', 'how long to look; 3s by default, 10s with a domain', parseTimeout))
    .addOption(parsed('--dns-server <address>', "ask this server, in place of the system's", parseServer))
    .action(run(discover));
}

async function discover(flags: DiscoverFlags, domain?: string): Promise<void> {
  const { claims, ignored, truncated } = await find(flags, domain);
  show({ nodes: claims, trusted: false, ignored, truncated, notice: CAUTION.join(' ') }, [
    ...table(claims, 'No nodes were found.', {
      'claims to be': ({ org }) => org,
      url: ({ url }) => url,
      'claimed fingerprint': ({ fingerprint }) => fingerprint,
    }),
    ...(ignored > 0 ? [`Left out for missing or invalid records: ${ignored}.`] : []),
    ...(truncated ? ['There were too many records to read them all, so this list is incomplete.'] : []),
    ...(claims.length > 0 ? ['', ...CAUTION] : []),
  ]);
}

async function find({ timeout, dnsServer }: DiscoverFlags, domain: string | undefined): Promise<Findings> {
  if (domain !== undefined) {
    const { lookUp } = await import('../../interop/dns-sd/look-up.js');
    return lookUp(parseDomain(domain), timeout ?? 10 * SECOND, dnsServer);
  }
  if (dnsServer !== undefined) throw badInput('--dns-server needs a domain to look up.');
  const { browse } = await import('../../interop/dns-sd/browse.js');
  return browse(timeout ?? 3 * SECOND);
}

function parseDomain(text: string): string {
  if (/^local\.?$/i.test(text)) throw badInput('To search the local network, leave out the domain.');
  try {
    return parseOrg(text.replace(/\.$/, ''));
  } catch {
    throw badInput(`${quote(text)} is not a domain, such as globex.example.`);
  }
}

function parseTimeout(text: string): number {
  const ms = parseDuration(text);
  if (ms >= SECOND / 10 && ms <= MINUTE) return ms;
  throw badInput('Use a time from 100ms to 1m.');
}

/** Checked here, because Node wraps a port that is too large and aborts on port 0. */
function parseServer(text: string): string {
  if (isIP(text)) return text;
  const [, v6 = '', v4 = '', port] = /^(?:\[(.+)\]|([\d.]+)):(\d{1,5})$/.exec(text) ?? [];
  if ((isIP(v6) === 6 || isIP(v4) === 4) && Number(port) >= 1 && Number(port) <= 65_535) return text;
  throw badInput('Use an IP address, with a port if need be: 192.0.2.53 or [2001:db8::53]:5300.');
}
