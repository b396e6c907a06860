/** Finds the node that a command is meant for, and decides which token it may be shown. */
import { existsSync } from 'node:fs';
import { readSecret } from '../client/environment.js';
import { type Anchor, type Reader, RegistryClient } from '../client/index.js';
import type { NodeAccess } from '../client/token-file.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { activeKeys, SignedIdentity, verifyIdentity } from '../core/federation/identity.js';
import { isLoopback } from '../core/names/names.js';
import { createFetch } from '../network/fetch.js';
import type { DataFolder } from '../node/data-folder.js';
import type { Globals } from './command.js';
import { asLoggedIn } from './login/logged-in.js';
import { note } from './output.js';
import { readTrusted } from './pem-files.js';
import { inheritedTrace } from './trace.js';

const DEFAULT_URL = 'http://127.0.0.1:7420';

export interface ConnectOptions {
  /** The command is signed, so the folder's admin token is left out. The node would use it in place of the signature. */
  signed?: boolean;
  readAs?: Reader;
}

export async function folderOf({ data = './data' }: Globals): Promise<DataFolder> {
  const { DataFolder } = await import('../node/data-folder.js');
  return new DataFolder(data);
}

export async function connect(
  flags: Globals,
  { signed, readAs }: ConnectOptions = {},
): Promise<RegistryClient> {
  const node = await (signed ? findNode(flags, true) : findNodeAsUser(flags));
  return new RegistryClient({ ...node, readAs, trace: inheritedTrace() });
}

type FoundNode = NodeAccess & { org?: string; publicUrl?: string };

/** As `findNode`, but a login outranks the folder's admin token, so that the log names the person. */
async function findNodeAsUser(flags: Globals): Promise<FoundNode> {
  const node = await findNode(flags);
  if (flags.token !== undefined) return node;
  return { ...node, ...(await asLoggedIn(node, await readTrusted(flags.caFile))) };
}

export async function findNode(flags: Globals, signed?: boolean): Promise<FoundNode> {
  const ca = await readTrusted(flags.caFile);
  const needsToken = flags.token === undefined && !signed;
  const local = flags.url === undefined || needsToken ? await findLocal(flags, ca) : undefined;
  const fetch = local?.fetch ?? createFetch({ ca });
  const url = local?.url ?? flags.url ?? DEFAULT_URL;
  const token = needsToken ? local?.adminToken() : flags.token;
  if (flags.token !== undefined && url.startsWith('http:') && !isLoopback(new URL(url).hostname)) {
    note(`warning: ${url} is plain HTTP, so the token travels unencrypted.`);
  }
  if (flags.tokenFile !== undefined) return { url, tokenFile: flags.tokenFile, fetch, org: local?.org };
  return { url, token, fetch, org: local?.org, publicUrl: local?.publicUrl };
}

interface LocalNode {
  url: string;
  publicUrl: string;
  org: string;
  fetch: typeof fetch;
  adminToken(): string | undefined;
}

/** The node that serves the data folder, unless `--url` names another. */
async function findLocal(flags: Globals, ca: string | undefined): Promise<LocalNode | undefined> {
  const folder = await folderOf(flags);
  // A `./data` that the user never named, and that may be anything, must not get in the way of `--url`.
  if (flags.url !== undefined && !folder.holdsNode) return undefined;
  const url = folder.readAddress();
  if (url === undefined) {
    if (flags.url !== undefined || (flags.data === undefined && !folder.holdsNode)) return undefined;
    throw notServed(folder, 'Start one with `agent-registry serve`, or give --url');
  }
  const named = flags.url?.replace('//localhost:', '//127.0.0.1:');
  const meant = named === undefined || named === url;
  const fetch = fetchAt(url, folder, ca);
  let anchor: Anchor;
  try {
    anchor = await new RegistryClient({ url, fetch, timeoutMs: meant ? undefined : 2000 }).anchor();
  } catch (error) {
    if (!meant && hasCode(error, 'unreachable')) return undefined;
    throw error;
  }
  // A node that was killed leaves its address behind, and another may have taken the port since.
  if (!signsWithKeysOf(folder, anchor)) {
    if (flags.url !== undefined) return undefined;
    throw notServed(folder, `Another node now answers at ${url}`);
  }
  if (!meant && flags.url !== anchor.url) return undefined;
  return {
    url,
    publicUrl: anchor.url,
    org: anchor.org,
    fetch,
    adminToken: () => readSecret('AGENT_REGISTRY_ADMIN_TOKEN') ?? folder.readAdminToken(),
  };
}

function fetchAt(url: string, folder: DataFolder, ca: string | undefined): typeof fetch {
  const address = URL.canParse(url) ? new URL(url) : undefined;
  const ownHost = address?.hostname.replace(/^\[|\]$/g, '');
  return createFetch({
    ca,
    // The folder's node is on this machine, whatever address it listens at, so its token meets no proxy.
    isDirect: ({ origin }) => origin === address?.origin,
    // Its certificate usually names only the public host. Read each time, since a guard outlives a renewal.
    ...(address?.protocol === 'https:' && {
      certificateOf: (host) => (host === ownHost ? folder.readCertificateFingerprint() : undefined),
    }),
  });
}

function signsWithKeysOf(folder: DataFolder, anchor: Anchor): boolean {
  const signed = SignedIdentity.safeParse(anchor);
  return (
    signed.success &&
    activeKeys(verifyIdentity(signed.data)).some(({ kid }) => existsSync(folder.keys.signingPath(kid)))
  );
}

function notServed(folder: DataFolder, advice: string): RegistryError {
  return new RegistryError('unreachable', `No node is serving ${folder.path}. ${advice}.`);
}
