import { X509Certificate } from 'node:crypto';
import { systemClock } from '../client/system-clock.js';
import { ignoring, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { isLoopback, parseNodeUrl } from '../core/names/names.js';
import { silentLogger } from '../core/ports/logger.js';
import { REMEDIES } from '../core/remedies.js';
import { openExport } from '../export/export.js';
import { loadMcp } from '../http/interop/mcp.js';
import { createOutbound } from '../http/outbound.js';
import { Routes } from '../http/routes.js';
import { listenAsNode } from '../http/server.js';
import { type Advertisement, advertise } from '../interop/dns-sd/advertise.js';
import { leadsHome } from '../interop/dns-sd/records.js';
import type { OrgServices } from '../registry/registry.js';
import { type Assembly, assemble } from './assemble.js';
import { DataFolder } from './data-folder.js';
import { checkOtlp, duration, type NodeOptions, settingsFrom } from './options.js';
import { SecretFolder } from './secrets.js';

export interface RegistryNode {
  org: string;
  /** The address that others use. */
  url: string;
  /** The address that it listens on, as seen from this machine. */
  localUrl: string;
  fingerprint: string;
  reads: 'open' | 'token' | 'scoped';
  /** Where the first admin token is, if the node wrote one. */
  adminTokenPath: string | undefined;
  /** Serves new connections with a renewed certificate. If this throws, the old one stays. */
  setTls(tls: { cert: string; key: string }): void;
  /** Answers the requests under way, then stops. */
  close(): Promise<void>;
}

/** Starts a node, and resolves once it serves. */
export async function createNode(options: NodeOptions = {}): Promise<RegistryNode> {
  const {
    host = '127.0.0.1',
    port = 7420,
    tls,
    trustProxy = [],
    clock = systemClock,
    logger = silentLogger,
  } = options;
  const settings = settingsFrom(options);
  const givenUrl = options.url === undefined ? undefined : parseNodeUrl(options.url);
  const isLocal = isLoopback(host) && (!givenUrl || isLoopback(new URL(givenUrl).hostname));
  const { reads = isLocal ? 'open' : 'token', rateLimit = LIMITS.requestsPerSecond, adminToken } = options;
  checkOptions({ host, port, reads, rateLimit, adminToken }, isLocal);
  if (options.mdns) checkAdvertisable(givenUrl ?? `http://${reachableAs(host)}`);
  const drainDelayMs = duration('drain delay', options.drainDelay ?? 0, 0, LIMITS.leaseMaxMs);
  const { otlp } = options;
  if (otlp) checkOtlp(otlp);
  await loadMcp();
  const folder = new DataFolder(options.data ?? 'data');
  const secrets = new SecretFolder(options.secrets, folder.path);
  const outbound = createOutbound(options.ca);
  const toCollector = otlp && createOutbound(otlp.ca ?? options.ca, otlp.tls);

  // The port comes first, so that a node which cannot listen has written nothing.
  const prefix = givenUrl ? new URL(givenUrl).pathname.replace(/\/$/, '') : '';
  const server = await listenAsNode({ host, port, tls, trustProxy, prefix }, clock);
  const localUrl = `${tls ? 'https' : 'http'}://${reachableAs(host)}:${server.port}`;
  const url = givenUrl ?? localUrl;

  const announce = (cert: string | undefined): void =>
    folder.writeAddress(localUrl, cert && new X509Certificate(cert).fingerprint256);

  let assembly: Assembly | undefined;
  let advertisement: Advertisement | undefined;
  let stopping: Promise<void> | undefined;
  try {
    const ports = {
      store: await folder.open('serve', options.mongodb, logger),
      keys: folder.keys,
      outbound,
      secrets,
      clock,
      random: Math.random,
      logger,
      yieldToRequests: server.yieldToRequests,
    };
    assembly = await assemble(ports, { ...settings, adminToken });
    const { registry } = assembly;
    const { log } = registry.context;
    logger.info(
      { org: log.identity.org, signing_key: log.signer.publicKey, entries: log.size },
      'store opened',
    );
    if (options.mongodb !== undefined) folder.markShared();
    if (!adminToken) await createFirstToken(registry, folder);
    const record = {
      calls: assembly.calls,
      names: assembly.evidence.names,
      keepCallsMs: settings.keepCallsMs,
    };
    const exporter = toCollector && (await openExport(registry.context, record, otlp, toCollector));
    const routes = new Routes(
      {
        ...assembly,
        exporter,
        url,
        hidesPrivate: reads === 'scoped',
        isDraining: () => stopping !== undefined,
      },
      { reads: reads === 'open' && options.reads === undefined ? 'local' : reads, rateLimit },
      server.yieldToRequests,
    );
    const handle = routes.mount(server.app);
    announce(tls?.cert);
    server.open(handle);
    await assembly.start();
    exporter?.start();
    if (options.mdns) {
      const claim = { org: log.identity.org, fingerprint: log.identity.fingerprint, url };
      advertisement = await advertise(claim, { host, port: server.port }, logger);
    }
  } catch (error) {
    if (folder.readAddress() === localUrl) folder.writeAddress(undefined);
    await server.drain();
    await assembly?.close();
    throw error;
  }

  const running = assembly;
  const { org, fingerprint } = running.registry.context.log.identity;
  const stop = async (): Promise<void> => {
    // Replicas may share the folder.
    if (folder.readAddress() === localUrl) folder.writeAddress(undefined);
    await advertisement?.withdraw();
    if (drainDelayMs > 0) await new Promise<void>((resolve) => clock.after(drainDelayMs, resolve));
    await Promise.all([server.drain(), running.stop()]);
    await running.close();
  };
  const adminTokenPath = folder.readAdminToken() === undefined ? undefined : folder.adminTokenPath;
  const setTls: RegistryNode['setTls'] = (renewed) => {
    server.setTls(renewed);
    if (folder.readAddress() === localUrl) announce(renewed.cert);
  };
  return {
    org,
    url,
    localUrl,
    fingerprint,
    reads,
    adminTokenPath,
    setTls,
    close: () => (stopping ??= stop()),
  };
}

async function createFirstToken({ tokens, context }: OrgServices, folder: DataFolder): Promise<void> {
  if (await context.log.records.get('token', 'admin')) return;
  const secret = folder.ensureAdminToken();
  // Another replica may get there first.
  await tokens.create({ name: 'admin', role: 'admin' }, 'node', secret).catch(ignoring('already_exists'));
}

function reachableAs(host: string): string {
  if (host === '0.0.0.0' || host === '::') return '127.0.0.1';
  return host.includes(':') ? `[${host}]` : host;
}

function checkAdvertisable(url: string): void {
  if (URL.canParse(url) && !leadsHome(url)) return;
  throw new RegistryError(
    'invalid_config',
    `mDNS cannot advertise ${url}: other machines cannot use a loopback or link-scoped address. ${REMEDIES.advertise.library} to the address that others use.`,
  );
}

/** `isLocal`: only this machine can reach the node. */
function checkOptions(
  {
    host,
    port,
    reads,
    rateLimit,
    adminToken,
  }: { host: string; port: number; reads: string; rateLimit: number; adminToken?: string },
  isLocal: boolean,
): void {
  const insist = (ok: boolean, detail: string): void => {
    if (!ok) throw new RegistryError('invalid_config', detail);
  };
  // Node would take an empty host to mean every interface.
  insist(host !== '', 'The host is empty. Give an address, such as 127.0.0.1.');
  insist(
    Number.isInteger(port) && port >= 0 && port <= 65535,
    'The port must be a whole number from 0 to 65535.',
  );
  insist(['open', 'token', 'scoped'].includes(reads), 'Reads must be "open", "token" or "scoped".');
  insist(
    Number.isInteger(rateLimit) && rateLimit >= 0,
    'The rate limit must be a whole number; 0 turns it off.',
  );
  if (adminToken === undefined) return;
  insist(
    /^[\x21-\x7e]+$/.test(adminToken),
    'The admin token is empty, or holds spaces or other stray characters.',
  );
  insist(
    isLocal || adminToken.length >= 16,
    'A node that others can reach needs an admin token of at least 16 characters.',
  );
}
