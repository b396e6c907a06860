import { writeFileSync } from 'node:fs';
import { hexToBytes } from '@noble/hashes/utils.js';
import type { Command } from 'commander';
import type { Binding } from '../../client/index.js';
import { certifyCommand, parseCertifyResponse } from '../../core/tpm/certify.js';
import { fingerprintOfArea, parsePublicArea } from '../../core/tpm/structures.js';
import { attribution, authorise, type ChangeFlags, withChangeOptions } from '../change.js';
import { define, type Globals, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput } from '../exit.js';
import { causeOf, readFile } from '../input.js';
import { readKey } from '../key-files.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { showList } from '../views.js';

interface ChallengeFlags extends ChangeFlags {
  out?: string;
  keyHandle?: number;
  attestationHandle?: number;
}

interface BindFlags extends ChangeFlags {
  key: string;
  public: string;
  attestationKey: string;
  response?: string;
  attest?: string;
  attestSignature?: string;
}

export function addCommand(program: Command): void {
  const group = define(
    program,
    'hardware',
    "Bind an agent to a TPM, so that a copy of its key can't rotate",
    ['hardware enrol build-host ak.pub', 'hardware list'],
  );
  define(group, 'enrol <name> <file>', "Enrol a TPM's attestation key, from its public area", [
    'hardware enrol build-host ak.pub',
  ]).action(run(enrol));
  define(group, 'list', 'List the attestation keys', ['hardware list']).action(run(list));
  define(group, 'retire <key>', 'Refuse new bindings from an attestation key (a file or a fingerprint)', [
    'hardware retire ak.pub',
  ]).action(run(retire));

  define(group, 'challenge <agent>', 'Print the qualifying data for TPM2_Certify', [
    'hardware challenge bot --key-handle 0x81010003 --attestation-handle 0x81010002 --out certify.cmd',
  ])
    .option('--key <file>', "read as the agent, with the agent's private key")
    .option('--out <file>', 'also write the whole TPM2_Certify command, for tpm2_send')
    .addOption(parsed('--key-handle <hex>', 'with --out: the handle of the key to bind', parseHandle))
    .addOption(parsed('--attestation-handle <hex>', "with --out: the attestation key's handle", parseHandle))
    .action(run(challenge));

  const bindCommand = define(group, 'bind <agent>', 'Bind a TPM key, which must then sign each rotation', [
    'hardware bind bot --key bot.pem --public key.pub --attestation-key ak.pub --response certify.rsp',
  ])
    .requiredOption('--key <file>', "the agent's current private key")
    .requiredOption('--public <file>', 'the public area of the key to bind')
    .requiredOption('--attestation-key <key>', "the attestation key's public area, or its fingerprint")
    .option('--response <file>', "the TPM's response to TPM2_Certify, as tpm2_send writes it")
    .option('--attest <file>', 'in place of --response: the TPMS_ATTEST')
    .option('--attest-signature <file>', 'with --attest: its signature');
  withChangeOptions(bindCommand, 'ownerKey').action(run(bind));
}

async function enrol(flags: Globals, name: string, file: string): Promise<void> {
  const { bytes } = await readFile(file, parsePublicArea);
  const key = await (await connect(flags)).hardware.enrol(name, bytes);
  show(key, [`Enrolled ${key.name}, with the fingerprint ${key.fingerprint}.`]);
}

async function list(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  await showList('attestation_keys', registry.hardware.list(), 'No attestation key is enrolled.', {
    name: ({ name }) => name,
    fingerprint: ({ fingerprint }) => fingerprint,
    status: ({ retired_at }) => (retired_at ? 'retired' : 'enrolled'),
  });
}

async function retire(flags: Globals, named: string): Promise<void> {
  const fingerprint = await fingerprintNamed(named);
  const key = await (await connect(flags)).hardware.retire(fingerprint);
  show(key, [`${key.name} is retired. The bindings that it vouched for stay.`]);
}

async function challenge(flags: ChallengeFlags, agentId: string): Promise<void> {
  const { out, keyHandle, attestationHandle } = flags;
  const isWhole = out !== undefined && keyHandle !== undefined && attestationHandle !== undefined;
  if (!isWhole && (out ?? keyHandle ?? attestationHandle) !== undefined)
    throw badInput('Give --out, --key-handle and --attestation-handle together.');
  const { registry } = await authorise(flags, agentId);
  const asked = await registry.hardware.challenge(agentId);
  if (isWhole) {
    const command = certifyCommand(keyHandle, attestationHandle, hexToBytes(asked.qualifying_data));
    try {
      writeFileSync(out, command, { flag: 'wx' });
    } catch (error) {
      throw badInput(`Cannot write ${out}: ${causeOf(error)}.`);
    }
  }
  show(
    asked,
    fields({ 'Qualifying data': asked.qualifying_data, Revision: asked.revision, 'Saved as': out }),
  );
}

async function bind(flags: BindFlags, agentId: string): Promise<void> {
  const binding = {
    ...(await readCertification(flags)),
    attestationKey: await fingerprintNamed(flags.attestationKey),
    publicArea: (await readFile(flags.public, parsePublicArea)).bytes,
    ...attribution(flags),
  };
  const { registry, signers } = await authorise(flags, agentId);
  const key = signers.key ?? (await readKey(flags.key));
  const agent = await registry.hardware.bind(agentId, binding, { ...signers, key });
  show(agent, [
    `${agent.agent_id} is bound to the TPM key ${agent.hardware?.key_fingerprint}.`,
    'A rotation now needs --hardware-sign.',
  ]);
}

async function readCertification(flags: BindFlags): Promise<Pick<Binding, 'attest' | 'signature'>> {
  const { response, attest, attestSignature } = flags;
  if (response && !attest && !attestSignature) return readFile(response, parseCertifyResponse);
  if (response || !attest || !attestSignature)
    throw badInput('Give either --response, or both --attest and --attest-signature.');
  const whole = (bytes: Uint8Array): Uint8Array => bytes;
  return { attest: await readFile(attest, whole), signature: await readFile(attestSignature, whole) };
}

async function fingerprintNamed(named: string): Promise<string> {
  return named.startsWith('sha256:') ? named : fingerprintOfArea(await readFile(named, parsePublicArea));
}

function parseHandle(text: string): number {
  if (/^0x8[01][0-9a-f]{6}$/i.test(text)) return Number(text);
  throw badInput("Give a key's handle in hex, such as 0x81010002.");
}
