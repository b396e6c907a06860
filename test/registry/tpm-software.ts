/** TPM structures built in software, for the lies that a TPM will not tell. */
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import type { RegistryClient } from '../../src/client/index.js';

export const BITS = { fixedTPM: 2, fixedParent: 0x10, sensitiveDataOrigin: 0x20, sign: 0x40000 };
export const RESIDENT = Object.values(BITS).reduce((all, bit) => all | bit);
export const RESTRICTED = 0x10000;
export const DECRYPT = 0x20000;

const hex = (value: number, bytes: number) => value.toString(16).padStart(2 * bytes, '0');
const sized = (text: string) => hex(text.length / 2, 2) + text;

export function softwareKey(attributes = RESIDENT) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const point = publicKey.export({ type: 'spki', format: 'der' }).subarray(-64).toString('hex');
  const unique = sized(point.slice(0, 64)) + sized(point.slice(64));
  return {
    area: Buffer.from(`0023000b${hex(attributes, 4)}000000100018000b00030010${unique}`, 'hex'),
    sign: (data: Uint8Array) => sign('sha256', data, privateKey),
  };
}

export function attestOf(area: Buffer, data: string, { magic = 'ff544347', type = '8017', tail = '' } = {}) {
  const name = `000b${createHash('sha256').update(area).digest('hex')}`;
  return Buffer.from(`${magic}${type}0000${sized(data)}${'00'.repeat(25)}${sized(name)}0000${tail}`, 'hex');
}

export async function enrolSoftwareKey(admin: RegistryClient) {
  const attester = softwareKey(RESIDENT | RESTRICTED);
  const { fingerprint } = await admin.hardware.enrol('software', attester.area);
  const bindingOf = (area: Buffer, data: string, changes = {}) => {
    const attest = attestOf(area, data, changes);
    return { attestationKey: fingerprint, publicArea: area, attest, signature: attester.sign(attest) };
  };
  return { fingerprint, bindingOf };
}
