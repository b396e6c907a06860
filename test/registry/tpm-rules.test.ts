import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { RegistryError } from '../../src/core/errors.js';
import { checkEntry } from '../../src/core/log/replay.js';
import { parseCertifyResponse } from '../../src/core/tpm/certify.js';
import { parseCertification, parsePublicArea, parseSignature } from '../../src/core/tpm/structures.js';
import { verifyAttestation } from '../../src/core/tpm/verify.js';
import { collect, outcome } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { startWithBot } from './cast.js';
import {
  attestOf,
  BITS,
  DECRYPT,
  enrolSoftwareKey,
  RESIDENT,
  RESTRICTED,
  softwareKey,
} from './tpm-software.js';

const dataFor = (org: string, agentId: string, revision: number) =>
  createHash('sha256').update(`agent-registry/v1 tpm-certify\n${org}\n${agentId}\n${revision}`).digest('hex');
const FIRST = dataFor('acme.example', 'bot', 1);

async function start() {
  const cast = await startWithBot();
  const { fingerprint, bindingOf } = await enrolSoftwareKey(cast.admin);
  const fresh = async (area: Buffer) =>
    bindingOf(area, (await cast.anyone.hardware.challenge('bot')).qualifying_data);
  const bind = (binding, signers = {}) =>
    outcome(cast.anyone.hardware.bind('bot', binding, { key: cast.key, ...signers }));
  const rotate = (hardwareSigner = undefined, key = cast.key) =>
    outcome(cast.anyone.rotate('bot', {}, { key, newKey: PrivateKey.generate(), hardwareSigner }));
  return { ...cast, fingerprint, bindingOf, fresh, bind, rotate, tpmKey: softwareKey() };
}

it('refuses an attestation with any one thing wrong', async () => {
  const { bind, bindingOf, tpmKey, admin } = await start();
  const { area } = tpmKey;
  const good = bindingOf(area, FIRST);
  const offCurve = Buffer.concat([area.subarray(0, -32), Buffer.alloc(32, 1)]);
  const weakKeys = [...Object.values(BITS), RESTRICTED, DECRYPT].map(
    (bit) => softwareKey(RESIDENT ^ bit).area,
  );
  const refusals = {
    invalid_signature: [
      { ...good, signature: tpmKey.sign(good.attest) },
      { ...good, publicArea: softwareKey().area },
      bindingOf(area, dataFor('globex.example', 'bot', 1)),
      bindingOf(area, dataFor('acme.example', 'other', 1)),
      bindingOf(area, dataFor('acme.example', 'bot', 2)),
      bindingOf(area, ''),
    ],
    invalid_request: [
      bindingOf(area, FIRST, { magic: 'ff544348' }),
      bindingOf(area, FIRST, { type: '8018' }),
      bindingOf(area, FIRST, { tail: '00' }),
      bindingOf(Buffer.concat([area, Buffer.of(0)]), FIRST),
    ],
    invalid_key: [...weakKeys, offCurve].map((weak) => bindingOf(weak, FIRST)),
    forbidden: [{ ...good, attestationKey: `sha256:${'0'.repeat(64)}` }],
  };
  for (const [code, bindings] of Object.entries(refusals))
    for (const [index, binding] of bindings.entries()) expect(await bind(binding), `${index}`).toBe(code);
  expect(await admin.get('bot')).not.toHaveProperty('hardware');
  expect(await bind(good)).toBe('ok');
});

it('lets only an admin enrol, and only a restricted resident signing key, once', async () => {
  const { admin, anyone } = await startWithBot();
  for (const bit of [...Object.values(BITS), RESTRICTED, DECRYPT]) {
    const { area } = softwareKey((RESIDENT | RESTRICTED) ^ bit);
    expect(await outcome(admin.hardware.enrol('host', area))).toBe('invalid_key');
  }
  const { area } = softwareKey(RESIDENT | RESTRICTED);
  expect(await outcome(anyone.hardware.enrol('host', area))).toBe('unauthorized');
  const { fingerprint } = await admin.hardware.enrol('host', area);
  expect(await outcome(anyone.hardware.retire(fingerprint))).toBe('unauthorized');
  await admin.hardware.retire(fingerprint);
  expect(await outcome(admin.hardware.enrol('again', area))).toBe('already_exists');
  expect(await collect(admin.hardware.list())).toMatchObject([
    { name: 'host', retired_at: expect.any(String) },
  ]);
});

it('needs the bound key to rotate, after its attestation key is retired too', async () => {
  const { node, admin, bind, fresh, rotate, tpmKey, fingerprint, ownerKey } = await start();
  expect(await rotate(tpmKey.sign)).toBe('invalid_request');
  expect(await bind(await fresh(tpmKey.area))).toBe('ok');
  await admin.hardware.retire(fingerprint);
  expect(await bind(await fresh(softwareKey().area), { ownerKey })).toBe('forbidden');
  expect(await rotate()).toBe('unauthorized');
  expect(await rotate(softwareKey().sign)).toBe('invalid_signature');
  expect(await rotate(() => tpmKey.sign(Buffer.from('other text')))).toBe('invalid_signature');
  expect(await rotate(tpmKey.sign)).toBe('ok');
  expect((await admin.get('bot')).hardware.attestation_key).toBe(fingerprint);
  await node.verify();
});

it('leaves replacing and removing a binding to an owner or an admin', async () => {
  const { node, anyone, bind, fresh, rotate, tpmKey, ownerKey } = await start();
  const first = await fresh(tpmKey.area);
  expect(await bind(first, { key: undefined, ownerKey })).toBe('unauthorized');
  expect(await bind(first)).toBe('ok');
  expect(await bind(first, { ownerKey })).toBe('invalid_signature');
  const second = await fresh(softwareKey().area);
  expect(await bind(second)).toBe('forbidden');
  expect(await bind(second, { ownerKey })).toBe('ok');
  expect(await rotate(tpmKey.sign)).toBe('invalid_signature');

  const newKey = PrivateKey.generate();
  expect(await anyone.recover('bot', {}, { newKey, ownerKey })).not.toHaveProperty('hardware');
  expect(await rotate(undefined, newKey)).toBe('ok');
  await node.verify();
});

it('checks the attestation again in an audit', async () => {
  const { node, key, bind, fresh, tpmKey } = await start();
  const binding = await fresh(tpmKey.area);
  await bind(binding);
  const entries = await node.entries();
  const entry = entries.pop();
  const writes = entries.flatMap(({ records }) => records);
  const source = { get: async (kind, id) => writes.findLast((w) => w.kind === kind && w.id === id)?.value };
  await checkEntry(entry, node.org, source);

  const unproved = {
    ...entry.request.body,
    attest_signature: tpmKey.sign(binding.attest).toString('base64'),
  };
  const body = node.sign('hardware.bind', 'bot', 1, unproved, { signature: key });
  await expect(
    checkEntry({ ...entry, request: { ...entry.request, body } }, node.org, source),
  ).rejects.toThrow(/attest_signature/);
});

describe('under fuzzing', () => {
  const RUNS = { ...SEEDED, numRuns: 2000 };
  const { area } = softwareKey();
  const attest = attestOf(area, FIRST);
  const signature = Buffer.from(`0018000b${`0020${'11'.repeat(32)}`.repeat(2)}`, 'hex');
  const response = Buffer.from('80020000001400000000000000060002aaaabbbb', 'hex');
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 3 }));
  const mutated = (sample: Buffer) =>
    fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) =>
      edits.reduce((bytes, [place, cut, added]) => {
        const at = place % (bytes.length + 1);
        return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]);
      }, sample),
    );
  const accepts = (work: () => unknown) => {
    try {
      work();
      return true;
    } catch (error) {
      if (error instanceof RegistryError) return false;
      throw error;
    }
  };

  it.each([
    ['TPMT_PUBLIC', parsePublicArea, area],
    ['TPMS_ATTEST', parseCertification, attest],
    ['TPMT_SIGNATURE', parseSignature, signature],
    ['response', parseCertifyResponse, response],
  ])('a %s is refused cleanly, or read with no byte to spare', (_name, parse, sample) => {
    expect(accepts(() => parse(sample))).toBe(true);
    fc.assert(
      fc.property(fc.oneof(mutated(sample), fc.uint8Array({ maxLength: 200 })), (bytes) => {
        if (!accepts(() => parse(bytes))) return;
        expect(accepts(() => parse(bytes.subarray(0, -1)))).toBe(false);
        expect(accepts(() => parse(Buffer.concat([bytes, Buffer.of(0)])))).toBe(false);
      }),
      RUNS,
    );
  });

  it('no changed attestation or key verifies', () => {
    const attester = softwareKey(RESIDENT | RESTRICTED);
    const good = { public_area: area, attest, attest_signature: attester.sign(attest) };
    const verifies = (parts: typeof good) => {
      const given = Object.fromEntries(
        Object.entries(parts).map(([name, part]) => [name, part.toString('hex')]),
      );
      const occasion = { org: 'acme.example', agentId: 'bot', revision: 1 };
      return accepts(() => verifyAttestation(given as never, attester.area.toString('hex'), occasion));
    };
    expect(verifies(good)).toBe(true);
    for (const [name, part] of Object.entries(good))
      fc.assert(
        fc.property(mutated(part), (bytes) => verifies({ ...good, [name]: bytes }) === bytes.equals(part)),
        { ...SEEDED, numRuns: 100 },
      );
  });
});
