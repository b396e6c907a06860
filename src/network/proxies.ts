/** Which proxy a request goes through, by the variables that curl reads. */
import { unescape as percentDecode } from 'node:querystring';
import { RegistryError } from '../core/errors.js';
import { isExempt } from './no-proxy.js';

export interface ProxyServer {
  /** With no credentials, so it may be shown. */
  origin: string;
  /** The variable that names it. */
  variable: string;
  credentials: { username: string; password: string } | undefined;
}

export type ProxyFor = (url: URL) => ProxyServer | undefined;

type Variables = Record<string, string | undefined>;

/** The result throws `invalid_config` for a request whose proxy is not an address. */
export function readProxies(env: Variables = process.env, { httpCarriesHttps = false } = {}): ProxyFor {
  const http = settingFor('http', env);
  const https = settingFor('https', env) ?? (httpCarriesHttps ? http : undefined);
  const exemptions = env.no_proxy || env.NO_PROXY || '';
  return (url) => {
    const setting = url.protocol === 'https:' ? https : http;
    return setting && !isExempt(url, exemptions) ? parseProxy(...setting) : undefined;
  };
}

export function namesProxy(env: Variables = process.env): boolean {
  return Boolean(settingFor('http', env) ?? settingFor('https', env));
}

/** For a server, which should not start with a setting that will fail later. */
export function checkProxies(env: Variables = process.env): void {
  for (const setting of [settingFor('http', env), settingFor('https', env)])
    if (setting) parseProxy(...setting);
}

function settingFor(scheme: string, env: Variables): [variable: string, value: string] | undefined {
  for (const variable of [`${scheme}_proxy`, `${scheme.toUpperCase()}_PROXY`, 'all_proxy', 'ALL_PROXY']) {
    // Under CGI, a caller's `Proxy` header arrives as this variable.
    if (variable === 'HTTP_PROXY' && env.REQUEST_METHOD) continue;
    const value = env[variable]?.trim();
    if (value) return [variable, value];
  }
  return undefined;
}

function parseProxy(variable: string, value: string): ProxyServer {
  const text = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const scheme = url?.protocol.replace(/^socks(5h)?:/, 'socks5:') ?? '';
  // An "@" after the host means that part of a password was read as the host.
  if (!url?.host || !/^(https?|socks5):$/.test(scheme) || /@/.test(url.pathname + url.search + url.hash)) {
    throw new RegistryError(
      'invalid_config',
      `The variable ${variable} is not a proxy's address. Use the form http://host:port, with any user name and password percent-encoded, or unset it.`,
    );
  }
  const [username, password] = [percentDecode(url.username), percentDecode(url.password)];
  return {
    origin: `${scheme}//${url.host}`,
    variable,
    credentials: username || password ? { username, password } : undefined,
  };
}
