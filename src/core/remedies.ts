/**
 * Advice that names a route, a flag or an option, worded for each interface. An error may hold any of
 * the wordings: the HTTP server, the client, the command line and the console each put their own in its
 * place. That works on text, so it also reaches an error quoted inside another, and one from an older node.
 */
import { RegistryError } from './errors.js';

export type Interface = 'http' | 'library' | 'cli' | 'console';
/** The console advises the command line for what it cannot do itself. */
type Remedy = Record<Exclude<Interface, 'console'>, string> & { console?: string };

/** How a node is set up. No route can change that, so over HTTP it is the flag too. */
function setting(cli: string, library: string): Remedy {
  return { http: cli, cli, library };
}

/** How to list a kind of record. Its route, its calls and its command are all named after it. */
function listing(kind: string, page?: string): Remedy {
  return {
    ...(page && { console: `The ${page} page lists them` }),
    http: `GET /v1/${kind}s lists them`,
    library: `\`${kind}s.list()\` lists them`,
    cli: `\`agent-registry ${kind} list\` lists them`,
  };
}

export const REMEDIES = {
  listPeers: listing('peer', 'Federation'),
  listApprovals: listing('approval', 'Approvals'),
  listWebhooks: listing('webhook'),
  listGrants: listing('grant', 'Grants'),
  listRoutes: {
    http: 'GET /openapi.json lists them',
    library: 'Check the `url` option, and that the node is as new as this client',
    cli: 'Check --url, and that the node is as new as this command',
    console: 'Load the page again, since the node may have been upgraded',
  },
  addOwner: {
    http: 'adds one with POST /v1/owners',
    library: 'adds one with `owners.add()`',
    cli: 'adds one with `agent-registry owner add`',
    console: 'adds one on the Owners page',
  },
  manageOwners: {
    http: 'manages owners at /v1/owners',
    library: 'manages owners with `owners.add()` and `owners.update()`',
    cli: 'manages owners with `agent-registry owner`',
    console: 'manages owners on the Owners page',
  },
  addPeer: {
    http: 'add the other with POST /v1/peers',
    library: 'add the other with `peers.add()`',
    cli: 'add the other with `agent-registry peer add`',
    console: 'pair with the other on its Federation page',
  },
  resumePeer: {
    http: 'resume it with POST /v1/peers/{id}/resume',
    library: 'resume it with `peers.resume()`',
    cli: 'resume it with `agent-registry peer resume`',
    console: 'resume it on its Federation page',
  },
  diagnosePeer: {
    http: 'POST /v1/diagnosis tells more',
    library: '`peers.diagnose()` tells more',
    cli: '`agent-registry doctor` tells more',
    console: '“Test the link” on its page tells more',
  },
  showPeer: {
    http: 'GET /v1/peers/{id} tells which',
    library: '`peers.get()` tells which',
    cli: '`agent-registry peer status` tells which',
    console: 'Its page under Federation tells which',
  },
  makeKey: {
    http: 'Make one with `openssl genpkey -algorithm ed25519`',
    library: 'Make one with `PrivateKey.generate()`',
    cli: 'Make one with `agent-registry keygen`',
  },
  sign: {
    http: 'POST /v1/registry/challenge gives the text to sign',
    library: 'Pass the `token` option, or the private key of each signer',
    cli: "Give --token, or each signer's key file; --help names the flags",
  },
  signAgain: {
    http: 'Sign what POST /v1/registry/challenge returns, with the current key. A signature is good once, at one node',
    library: "Pass the signer's current private key",
    cli: "Give the file of the signer's current key",
  },
  setCard: {
    http: 'Send its metadata with PATCH /v1/registry/{id}, with a card as "agent_card"',
    library: 'Pass `update()` its metadata, with a card as `agent_card`',
    cli: 'Give it one with `agent-registry update` and --agent-card',
  },
  enrolTpm: {
    http: 'enrols one at /v1/attestation-keys',
    library: 'enrols one with `hardware.enrol()`',
    cli: 'enrols one with `agent-registry hardware enrol`',
  },
  signWithTpm: {
    http: 'its TPM key in "hardware_signature". POST /v1/registry/challenge gives the text to sign',
    library: 'its TPM key. Pass a `hardwareSigner` that signs with it',
    cli: 'its TPM key. Give --hardware-sign a command that signs with it',
  },
  signWithoutTpm: {
    http: 'leave out "hardware_signature"',
    library: 'leave out `hardwareSigner`',
    cli: 'leave out --hardware-sign',
  },
  dropOrg: setting('Drop --org', 'Drop the `org` option'),
  checkData: setting('Check --data', 'Check the `data` option'),
  useMongoDb: setting('Pass --mongodb', 'Pass the `mongodb` option'),
  chooseToken: setting('set AGENT_REGISTRY_ADMIN_TOKEN', 'pass the `adminToken` option'),
  choosePort: setting('choose another with --port', 'choose another with the `port` option'),
  checkAddress: setting('Check --host and --port', 'Check the `host` and `port` options'),
  checkProxies: setting('--trust-proxy takes', 'The `trustProxy` option takes'),
  checkCa: setting('Check --ca-file', 'Check the `ca` option'),
  trustPeerCa: setting('start the node with --ca-file', 'start the node with the `ca` option'),
  trustNodeCa: setting(
    'pass --ca-file or set NODE_EXTRA_CA_CERTS',
    'pass it as the `ca` option, or set NODE_EXTRA_CA_CERTS',
  ),
  advertise: setting(
    "Set --host to this machine's network address, or --url",
    "Set the `host` option to this machine's network address, or `url`",
  ),
  openReads: setting('start the node with --reads open', "start the node with `reads: 'open'`"),
  allowHttp: setting('start this node with --allow-http-peers', 'start this node with `allowHttpPeers`'),
  allowPrivate: setting(
    'start this node with --allow-private-introductions',
    'start this node with `allowPrivateIntroductions`',
  ),
} as const satisfies Record<string, Remedy>;

const BY_WORDING: ReadonlyMap<string, Remedy> = new Map<string, Remedy>(
  Object.values(REMEDIES).flatMap((remedy) => Object.values(remedy).map((wording) => [wording, remedy])),
);

/** Longest first, since one wording may begin another. */
const ANY_WORDING = new RegExp(
  [...BY_WORDING.keys()]
    .sort((a, b) => b.length - a.length)
    .map((wording) => wording.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'))
    .join('|'),
  'g',
);

export function wordFor(used: Interface, text: string): string {
  return text.replace(ANY_WORDING, (wording) => {
    const remedy = BY_WORDING.get(wording);
    return remedy?.[used] ?? remedy?.cli ?? wording;
  });
}

/** The same error, unless its advice was worded for another interface. */
export function errorFor(used: Interface, error: unknown): unknown {
  if (!(error instanceof RegistryError)) return error;
  const detail = wordFor(used, error.message);
  if (detail === error.message) return error;
  return new RegistryError(error.code, detail, error.extra, { cause: error.cause });
}
