import { existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Command, Option } from 'commander';
import type { PrivateKey } from '../../core/crypto/ed25519.js';
import { fingerprintOf, keyIdOf } from '../../core/crypto/public-key.js';
import { hasCode, quote, RegistryError } from '../../core/errors.js';
import {
  activeKeys,
  type Identity,
  type Rollover,
  rollOver,
  verifyIdentity,
} from '../../core/federation/identity.js';
import { signRestore } from '../../core/federation/restore-statement.js';
import { logVerifierKey } from '../../core/log/checkpoint.js';
import { IDENTITY_ID } from '../../core/records.js';
import type { DataFolder } from '../../node/data-folder.js';
import { syncFolder } from '../../store/files.js';
import { define, type Globals, run } from '../command.js';
import { connect, folderOf } from '../connection.js';
import { badInput } from '../exit.js';
import { readKey, readOrCreateKey } from '../key-files.js';
import { align, fields, table } from '../layout.js';
import { note, show } from '../output.js';
import { rowsOf, serverChecks } from '../peers/witnesses.js';
import { describeRestoreReport, formerLeaseOption, type RestoreFlags } from '../restoring.js';

interface RootFlags extends Globals {
  rootKey?: string;
}

export function addCommand(program: Command): void {
  const node = define(program, 'node', "Manage the node's own keys", ['node keys', 'node rotate-key']);
  const rootKey = (): Option => new Option('--root-key <file>', 'the root key, if it is kept off the node');

  define(node, 'keys', 'List the root and signing keys', ['node keys']).action(run(keys));
  define(node, 'witnesses', "Print what a witness server's operator needs, and how each server is doing", [
    'node witnesses',
  ])
    .option('--kid <id>', 'also this prepared key, for witnesses to learn before a rollover')
    .action(run(witnesses));
  define(node, 'rotate-key', 'Replace the signing key', [
    'node rotate-key',
    'node rotate-key --root-key /media/safe/root.pem --compromised',
  ])
    .addOption(rootKey())
    .option('--compromised', 'mark the old key as compromised')
    .option('--prepare', 'only make the new key, to copy to replicas that do not share this folder')
    .option('--kid <id>', 'use this prepared key')
    .action(run(rotateKey));
  define(node, 'rotate-root', 'Replace the root key; the fingerprint stays the same', [
    'node rotate-root',
    'node rotate-root --root-key /media/safe/root.pem --new-root-key /media/safe/root-2.pem',
  ])
    .addOption(rootKey())
    .option(
      '--new-root-key <file>',
      'keep the new root here; made and saved first if the file does not exist',
    )
    .action(run(rotateRoot));
  // An option and not an argument, because a key's ID may start with a dash.
  define(node, 'mark-compromised', 'Mark a signing key as compromised, and replace it if it is in use', [
    'node mark-compromised --kid kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k',
  ])
    .requiredOption('--kid <id>', 'the key, as `node keys` lists it')
    .addOption(rootKey())
    .action(run(markCompromised));
  define(node, 'restored', 'Show what was learned back after the last restore', [
    'node restored',
    'node restored --sign --root-key /media/safe/root.pem',
    'node restored --former-lease 10m',
  ])
    .option('--sign', "sign a statement of the restore with the root key, for partners' operators")
    .addOption(rootKey())
    .addOption(formerLeaseOption())
    .action(run(restored));
}

async function keys(flags: Globals): Promise<void> {
  const folder = await folderOf(flags);
  const local = flags.url === undefined && folder.hasStore;
  showKeys(
    local ? await storedIdentity(folder, flags) : verifyIdentity(await (await connect(flags)).anchor()),
  );
}

async function witnesses(flags: Globals & { kid?: string }): Promise<void> {
  const status = await (await connect(flags)).peers.witnessing();
  if (flags.kid !== undefined)
    status.verifier_keys.push(
      logVerifierKey(status.origin, preparedKey(await folderOf(flags), flags.kid).publicKey),
    );
  show(status, [
    ...fields({ Origin: status.origin, 'Verifier key': status.verifier_keys }),
    ...align(rowsOf(serverChecks(status))),
  ]);
}

async function restored(flags: RootFlags & RestoreFlags & { sign?: boolean }): Promise<void> {
  if (flags.rootKey !== undefined && !flags.sign) throw badInput('--root-key applies only with --sign.');
  const registry = await connect(flags);
  let restore = await registry.lastRestore();
  let statement: string | undefined;
  if (restore && flags.sign) {
    const identity = verifyIdentity(await registry.anchor());
    statement = signRestore(identity, restore, await currentRoot(flags, await folderOf(flags), identity));
  }
  if (flags.sign || flags.formerLease !== undefined)
    restore = await registry.updateRestore({ statement, former_lease_ms: flags.formerLease });
  show({ restore }, describeRestoreReport(restore));
}

function showKeys({ org, fingerprint, seq, roots, keys: signingKeys }: Identity): void {
  const fingerprints = roots.map(fingerprintOf);
  show({ org, fingerprint, seq, roots: fingerprints, keys: signingKeys }, [
    ...fields({ Organisation: org, Fingerprint: fingerprint, [`Root ${roots.length}`]: fingerprints.at(-1) }),
    '',
    ...table(signingKeys, '', { 'signing key': ({ kid }) => kid, status: ({ status }) => status }),
  ]);
}

/** Reads the identity from the folder. Over the network, an old one could be offered for the root to sign. */
async function storedIdentity(folder: DataFolder, { mongodb }: Globals): Promise<Identity> {
  const store = await folder.open('read', mongodb);
  const record = await store.get('node', IDENTITY_ID).finally(() => store.close());
  if (!record) throw new RegistryError('invalid_data', `The node in ${folder.path} has never started.`);
  return verifyIdentity(JSON.parse(record.json));
}

/** Where a new root waits until the log has taken it. */
function pendingRootPath(folder: DataFolder): string {
  return folder.keys.rootPath.replace(/\.pem$/, '.next.pem');
}

/** Puts the waiting root in place if the log has taken it. Every rollover calls this, so a crash costs nothing. */
async function installPendingRoot(folder: DataFolder, identity: Identity): Promise<boolean> {
  const waiting = pendingRootPath(folder);
  if (!existsSync(waiting) || (await readKey(waiting)).publicKey !== identity.roots.at(-1)) return false;
  renameSync(waiting, folder.keys.rootPath);
  syncFolder(dirname(waiting));
  return true;
}

async function currentRoot(flags: RootFlags, folder: DataFolder, identity: Identity): Promise<PrivateKey> {
  const path = flags.rootKey ?? folder.keys.rootPath;
  if (flags.rootKey === undefined && !existsSync(path)) {
    throw badInput(`The root key is not at ${path}. Name it with --root-key.`);
  }
  const root = await readKey(path);
  if (root.publicKey === identity.roots.at(-1)) return root;
  throw new RegistryError(
    'invalid_key',
    `${path} is not the current root key of ${identity.org}. Check --root-key.`,
  );
}

/** Signs the identity that `plan` asks for, and has the log take it. No key is made for a wrong root. */
async function applyRollover(
  flags: RootFlags,
  plan: (folder: DataFolder, identity: Identity) => Rollover | Promise<Rollover>,
): Promise<void> {
  const folder = await folderOf(flags);
  const identity = await storedIdentity(folder, flags);
  await installPendingRoot(folder, identity);
  const root = await currentRoot(flags, folder, identity);
  const { openRegistry } = await import('../../node/embedded.js');
  const embedded = await openRegistry({ data: folder.path, mongodb: flags.mongodb }).catch(
    (error: unknown) => {
      if (hasCode(error, 'invalid_data') && error.extra.locked) return undefined;
      throw error;
    },
  );
  try {
    const registry = embedded ?? (await connect(flags));
    if (!embedded && (await registry.anchor()).descriptor !== identity.signed.descriptor) {
      throw new RegistryError(
        'anchor_mismatch',
        `That node does not serve ${folder.path}. Check --url and --data.`,
      );
    }
    const next = verifyIdentity(rollOver(identity, root, await plan(folder, identity)));
    await registry.updateIdentity(next.signed);
    await installPendingRoot(folder, next);
    showKeys(next);
  } finally {
    await embedded?.close();
  }
}

async function rotateKey(
  flags: RootFlags & { compromised?: boolean; prepare?: boolean; kid?: string },
): Promise<void> {
  const { keys } = await folderOf(flags);
  if (flags.prepare) {
    const kid = keyIdOf(keys.createSigningKey().publicKey);
    const path = keys.signingPath(kid);
    return show({ kid, path }, [
      `Copy ${path} to every replica's keys folder, then run:`,
      `  agent-registry node rotate-key --kid=${kid}`,
    ]);
  }
  const prepared = flags.kid === undefined ? undefined : preparedKey({ keys }, flags.kid);
  return applyRollover(flags, (_folder, identity) => ({
    signingKey: (prepared ?? keys.createSigningKey()).publicKey,
    compromised: flags.compromised ? activeKeys(identity).map(({ kid }) => kid) : [],
  }));
}

function preparedKey({ keys }: Pick<DataFolder, 'keys'>, kid: string): PrivateKey {
  const key = keys.kids().includes(kid) ? keys.find(kid) : undefined;
  if (key) return key;
  throw badInput(`There is no prepared key ${quote(kid)} in the data folder.`);
}

function markCompromised(flags: RootFlags & { kid: string }): Promise<void> {
  return applyRollover(flags, (folder, identity) => {
    const key = identity.keys.find(({ kid }) => kid === flags.kid);
    if (!key) throw new RegistryError('not_found', `${identity.org} has no signing key ${quote(flags.kid)}.`);
    const signingKey = key.status === 'active' ? folder.keys.createSigningKey().publicKey : undefined;
    return { signingKey, compromised: [key.kid] };
  });
}

async function rotateRoot(flags: RootFlags & { newRootKey?: string }): Promise<void> {
  const { rootKey, newRootKey } = flags;
  if (rootKey !== undefined && newRootKey === undefined) {
    throw badInput('Say with --new-root-key where to keep the new root, so that it too stays off the node.');
  }
  const folder = await folderOf(flags);
  const identity = await storedIdentity(folder, flags);
  const path = newRootKey ?? pendingRootPath(folder);
  const taken = existsSync(path) && (await readKey(path)).publicKey === identity.roots.at(-1);
  if (taken && identity.roots.length > 1) {
    await installPendingRoot(folder, identity);
    note(`Nothing changed now: the key from ${path} is already the root.`);
    return showKeys(identity);
  }
  await applyRollover(flags, async () => ({ newRoot: await readOrCreateKey(path) }));
  note(
    newRootKey === undefined
      ? `The new root is now ${folder.keys.rootPath}. Back it up.`
      : `${rootKey ?? folder.keys.rootPath} is retired. Destroy it once ${newRootKey} is backed up.`,
  );
}
