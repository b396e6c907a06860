import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { signingInput } from '../../src/core/agent/signing-input.js';
import {
  formatSignature,
  PrivateKey,
  verifySignature,
  verifySignatureText,
} from '../../src/core/crypto/ed25519.js';
import { fingerprintOf, parsePublicKey } from '../../src/core/crypto/public-key.js';
import { canonicalJson, parseJson } from '../../src/core/encoding/json.js';
import { verifyConsistency, verifyInclusion } from '../../src/core/log/merkle.js';
import { publicVectors } from '../support/needs.js';
import { startNode } from '../support/nodes.js';
import forms from '../vectors/key-forms.json';
import signing from '../vectors/signing.json';

const hex = (text) => Buffer.from(text, 'hex');
const b64 = (text) => Buffer.from(text ?? '', 'base64');
const load = (context, name) => JSON.parse(readFileSync(join(publicVectors(context), name), 'utf8'));
const keyNamed = (name) => new PrivateKey(hex(signing.keys[name].seed_hex));

describe('the signing vectors', () => {
  it.each(Object.entries(signing.keys))('derive the %s key', (name, { public_key, fingerprint }) => {
    expect([keyNamed(name).publicKey, fingerprintOf(public_key)]).toEqual([public_key, fingerprint]);
  });

  it.each(signing.cases)('give the input and signatures for $action', (vector) => {
    const input = signingInput({ ...vector, agentId: vector.agent_id }, vector.body);
    expect(input).toBe(vector.signing_input);
    for (const [field, signer] of Object.entries(vector.signers)) {
      expect(formatSignature(keyNamed(signer).sign(input))).toBe(vector.body[field]);
    }
  });

  it('are accepted by a node, in order', async () => {
    const acme = await startNode('acme.example');
    await acme.admin.owners.add({
      id: 'platform@acme.example',
      public_key: signing.keys.owner.public_key,
      capabilities: ['deploy:*'],
    });
    const statuses = [];
    for (const { action, agent_id, body } of signing.cases) {
      const path = action === 'register' ? '/v1/registry/register' : `/v1/registry/${agent_id}/${action}`;
      statuses.push((await acme.http('POST', path, { body })).status);
    }
    expect(statuses).toEqual([201, 200, 200, 200]);
  });
});

describe('the key forms', () => {
  it.each(forms.same_key.map((form) => [form]))('read %j', (form) => {
    expect(fingerprintOf(parsePublicKey(form))).toBe(forms.fingerprint);
  });

  const CAUSES = [
    /31 bytes/,
    /not a public key/,
    /small-order/,
    /not on the Ed25519 curve/,
    /not an Ed25519 key/,
    /private key/,
  ];
  it.each(forms.refused.map((form, index) => ({ ...form, says: CAUSES[index] })))(
    'refuse $cause',
    ({ value, says }) => {
      expect(() => parsePublicKey(value)).toThrow(says);
      expect(() => parsePublicKey(value)).not.toThrow(value.d ?? value.x ?? value);
    },
  );
});

describe('the public vectors', () => {
  it('RFC 8785', (context) => {
    const folder = join(publicVectors(context), 'rfc8785');
    for (const name of readdirSync(join(folder, 'input'))) {
      const [input, output] = ['input', 'output'].map((side) =>
        readFileSync(join(folder, side, name), 'utf8'),
      );
      expect(canonicalJson(parseJson(input)), name).toBe(output);
    }
  });

  it('RFC 8032', (context) => {
    for (const { priv, pub, msg, sig } of load(context, 'rfc8032.json')) {
      const key = new PrivateKey(hex(priv));
      expect(key.publicKey).toBe(`ed25519:${pub}`);
      expect(Buffer.from(key.sign(hex(msg))).toString('hex')).toBe(sig);
      expect(verifySignatureText(key.publicKey, hex(msg), sig)).toBe(true);
      expect(verifySignature(key.publicKey, hex(`${msg}00`), hex(sig))).toBe(false);
    }
  });

  it('RFC 9162 inclusion', (context) => {
    for (const { leafIdx, treeSize, root, leafHash, proof, desc, wantErr } of load(
      context,
      'rfc9162-inclusion.json',
    )) {
      expect(
        verifyInclusion(b64(leafHash), leafIdx, { size: treeSize, root: b64(root) }, (proof ?? []).map(b64)),
        desc,
      ).toBe(!wantErr);
    }
  });

  it('RFC 9162 consistency', (context) => {
    for (const { size1, size2, root1, root2, proof, desc, wantErr } of load(
      context,
      'rfc9162-consistency.json',
    )) {
      const [from, to] = [
        { size: size1, root: b64(root1) },
        { size: size2, root: b64(root2) },
      ];
      expect(verifyConsistency(from, to, (proof ?? []).map(b64)), desc).toBe(!wantErr);
    }
  });
});
