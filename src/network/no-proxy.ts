/** The hosts that are reached directly: this machine, and those in `no_proxy`. No name is looked up. */
import { BlockList, isIP } from 'node:net';

/** A proxy would take these for itself. */
const THIS_MACHINE = 'localhost 127.0.0.0/8 ::1 0.0.0.0 ::';

/** An entry that cannot be read matches nothing, since other programs share the variable. */
export function isExempt(url: URL, noProxy: string): boolean {
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '');
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return `${THIS_MACHINE} ${noProxy.toLowerCase()}`.split(/[\s,]+/).some((entry) => {
    const withPort = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry);
    const [, pattern = entry, onlyPort = port] = withPort ?? [];
    if (Number(onlyPort) !== port) return false;
    return pattern === '*' || (isIP(host) ? isInRange(host, pattern) : isInDomain(host, pattern));
  });
}

function isInDomain(host: string, pattern: string): boolean {
  const domain = pattern.replace(/^\*?\.|\.$/g, '');
  return domain !== '' && `.${host}`.endsWith(`.${domain}`);
}

function isInRange(host: string, pattern: string): boolean {
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(pattern) ?? [];
  const allBits = isIP(address) === 4 ? 32 : 128;
  if (!isIP(address) || Number(bits ?? 0) > allBits) return false;
  const range = new BlockList();
  range.addSubnet(address, Number(bits ?? allBits), familyOf(address));
  return range.check(host, familyOf(host));
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}
