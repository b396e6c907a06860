import { messageOf } from '../core/errors.js';
import type { ProxyServer } from './proxies.js';

/** The proxy is at fault, and not the host behind it. The message holds no credentials. */
export class ProxyError extends Error {
  override readonly name = 'ProxyError';
  readonly code: 'proxy_refused' | 'proxy_unreachable';

  /** `fault` is the status that the proxy answered with, or why it did not answer. */
  constructor(proxy: ProxyServer, fault: number | Error) {
    super(`the proxy ${proxy.origin} (${proxy.variable}) ${describe(proxy, fault)}`);
    this.code = typeof fault === 'number' ? 'proxy_refused' : 'proxy_unreachable';
  }
}

function describe({ credentials }: ProxyServer, fault: number | Error): string {
  if (typeof fault !== 'number')
    return `failed: ${messageOf(fault).trim() || (fault as NodeJS.ErrnoException).code}. Check its address, or list the host in no_proxy`;
  if (fault === 407)
    return `refused the request with HTTP 407. ${credentials ? 'Check the' : 'Put a'} user name and password in its URL`;
  return fault >= 500
    ? `could not reach the host, and answered with HTTP ${fault}. Check the address, or list the host in no_proxy`
    : `refused the request with HTTP ${fault}. Have it allow the host, or list the host in no_proxy`;
}
