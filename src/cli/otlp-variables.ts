/**
 * OpenTelemetry's standard variables, as a node's `otlp` option. Its SDK ignores a value that it cannot read, and
 * would then send the record elsewhere or nowhere. No refusal here quotes a value, which may hold a key.
 */
import { RegistryError, tried } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { OTLP_PROTOCOLS, type OtlpOptions } from '../export/options.js';
import { readCertificates, readTls } from './pem-files.js';

interface Variable {
  name: string;
  value: string;
}

const DEFAULT_ENDPOINT = { name: 'OTEL_EXPORTER_OTLP_ENDPOINT', value: 'http://localhost:4318' };
const TURN_OFF = 'To export nothing, set OTEL_LOGS_EXPORTER=none.';

/** Undefined if they ask for no export. */
export async function readOtlpVariables(env: NodeJS.ProcessEnv): Promise<OtlpOptions | undefined> {
  const read = (name: string): Variable | undefined => {
    const value = env[name]?.trim();
    return value ? { name, value } : undefined;
  };
  const setting = (name: string): Variable | undefined =>
    read(`OTEL_EXPORTER_OTLP_LOGS_${name}`) ?? read(`OTEL_EXPORTER_OTLP_${name}`);

  if (read('OTEL_SDK_DISABLED')?.value.toLowerCase() === 'true') return undefined;
  const exporters = read('OTEL_LOGS_EXPORTER')
    ?.value.toLowerCase()
    .split(/\s*,\s*/);
  const endpoint = setting('ENDPOINT');
  if (exporters?.includes('none') || !(endpoint || exporters?.includes('otlp'))) return undefined;
  if (exporters && !exporters.includes('otlp')) throw refuse('OTEL_LOGS_EXPORTER', 'must be otlp or none.');

  const noGrpc = ` gRPC is not supported: use the collector's HTTP port, which is usually 4318. ${TURN_OFF}`;
  const [ca, cert, key] = ['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY'].map(setting);
  if (!cert !== !key) throw refuse('OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE', 'and _CLIENT_KEY go together.');
  const service = read('OTEL_SERVICE_NAME');
  return {
    protocol: oneOf(setting('PROTOCOL'), OTLP_PROTOCOLS, noGrpc),
    url: urlOf(endpoint ?? DEFAULT_ENDPOINT),
    headers: headersOf(setting('HEADERS')),
    timeoutMs: timeoutOf(setting('TIMEOUT')),
    gzip: oneOf(setting('COMPRESSION'), ['gzip', 'none']) === 'gzip',
    ca: ca && (await readCertificates(ca.value)),
    tls: cert && (await readTls(cert.value, key?.value)),
    resource: {
      ...Object.fromEntries(pairsOf(read('OTEL_RESOURCE_ATTRIBUTES'))),
      ...(service && { 'service.name': service.value }),
    },
  };
}

function refuse(name: string, cause: string): RegistryError {
  return new RegistryError('invalid_config', `${name} ${cause}`);
}

function oneOf<T extends string>(
  variable: Variable | undefined,
  known: readonly T[],
  hint = '',
): T | undefined {
  const found = known.find((choice) => choice === variable?.value.toLowerCase());
  if (variable && !found) throw refuse(variable.name, `must be ${known.join(' or ')}.${hint}`);
  return found;
}

/** The general variable holds a base, and the one for logs the whole address. */
function urlOf({ name, value }: Variable): string {
  const url = tried(() => new URL(value));
  if (!url || !/^https?:$/.test(url.protocol))
    throw refuse(name, `must be a URL that starts with http:// or https://, without quotes. ${TURN_OFF}`);
  if (url.username || url.password)
    throw refuse(name, 'cannot hold a user or a password. Put them in OTEL_EXPORTER_OTLP_HEADERS.');
  if (name === DEFAULT_ENDPOINT.name) url.pathname = `${url.pathname.replace(/\/$/, '')}/v1/logs`;
  return url.href;
}

function timeoutOf(variable: Variable | undefined): number | undefined {
  if (!variable) return undefined;
  if (!/^\d+$/.test(variable.value)) throw refuse(variable.name, 'must be milliseconds, such as 10000.');
  // Zero asks for no limit.
  return Math.min(Number(variable.value) || LIMITS.exportLongestMs, LIMITS.exportLongestMs);
}

function pairsOf(variable: Variable | undefined): [name: string, value: string][] {
  if (!variable) return [];
  const items = variable.value.split(',').filter((item) => item.trim() !== '');
  return items.map((item, at) => {
    const parts = /^([^=]+)=(.*)$/s.exec(item.trim())?.slice(1);
    const pair = tried(() => parts?.map((part) => decodeURIComponent(part.trim())));
    if (pair) return pair as [string, string];
    throw refuse(
      variable.name,
      `must be NAME=VALUE pairs, and item ${at + 1} is not. Write "," as %2C and "%" as %25.`,
    );
  });
}

function headersOf(variable: Variable | undefined): Record<string, string> {
  const pairs = pairsOf(variable);
  const bad = pairs.findIndex(([name, value]) => !/^[\w.-]+$/.test(name) || /[^\t -~]/.test(value));
  if (variable && bad >= 0)
    throw refuse(
      variable.name,
      `has a quote or another character that no header can hold, in item ${bad + 1}.`,
    );
  return Object.fromEntries(pairs.map(([name, value]) => [name.toLowerCase(), value]));
}
