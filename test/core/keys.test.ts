import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { CompactSign, calculateJwkThumbprint, compactVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import {
  formatSignature,
  keyObject,
  PrivateKey,
  publicJwk,
  verifySignature,
  verifySignatureText,
} from '../../src/core/crypto/ed25519.js';
import { readJws, signJws } from '../../src/core/crypto/jws.js';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { keyIdOf, parsePublicKey } from '../../src/core/crypto/public-key.js';
import { createIdentity, rollOver, succeeds, verifyIdentity } from '../../src/core/federation/identity.js';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

describe('a private key', () => {
  const savedAs = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
    (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
    (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
    (text) => Buffer.from(text, 'utf16le'),
    (text) => Buffer.from(`\n  ${text.replaceAll('\n', ' \n  ')}\n\n`),
  ];

  it('reads the same in every form, however it was saved', () => {
    const seeds = fc
      .uint8Array({ minLength: 32, maxLength: 32 })
      .filter((seed) => seed.some((byte) => byte > 0x7e));
    const law = (seed) => {
      const key = new PrivateKey(seed);
      const object = key.toKeyObject();
      const texts = [
        key.toPem(),
        JSON.stringify(object.export({ format: 'jwk' }), null, 2),
        Buffer.from(seed).toString('hex'),
      ];
      const files = [
        seed,
        object.export({ format: 'der', type: 'pkcs8' }),
        ...texts.flatMap((text) => savedAs.map((save) => save(text))),
      ];
      expect(files.map((file) => parsePrivateKey(file).publicKey)).toEqual(files.map(() => key.publicKey));
    };
    fc.assert(fc.property(seeds, law), { ...SEEDED, numRuns: 25 });
  });

  it('is read as ssh-keygen writes it, unless it is encrypted', (context) => {
    const sshKeygen = needs(context, 'ssh-keygen', findProgram('ssh-keygen'));
    const make = (passphrase) => {
      const path = join(tempFolder(), 'id');
      execFileSync(sshKeygen, ['-q', '-t', 'ed25519', '-N', passphrase, '-f', path]);
      return path;
    };
    const path = make('');
    expect(parsePrivateKey(readFileSync(path)).publicKey).toBe(
      parsePublicKey(readFileSync(`${path}.pub`, 'utf8')),
    );
    expect(() => parsePrivateKey(readFileSync(make('passphrase')))).toThrow(/encrypted/);
  });

  const [a, b] = [PrivateKey.generate(), PrivateKey.generate()];
  const pkcs8 = { format: 'pem', type: 'pkcs8' };
  it.each([
    ['two keys', a.toPem() + b.toPem(), /Line 4 starts a second/],
    ['a public key', a.publicKey, /is a public key/],
    ['a public JWK', JSON.stringify(publicJwk(a.publicKey)), /is a public key/],
    [
      'halves of two keys',
      JSON.stringify({ ...a.toKeyObject().export({ format: 'jwk' }), ...publicJwk(b.publicKey) }),
      /damaged/,
    ],
    ['another curve', generateKeyPairSync('x25519').privateKey.export(pkcs8), /not an Ed25519 key/],
    [
      'an encrypted key',
      a.toKeyObject().export({ ...pkcs8, cipher: 'aes-256-cbc', passphrase: 'x' }),
      /encrypted/,
    ],
    ['half a hex seed', 'ab'.repeat(16), /not a private key/],
    ['nothing', '', /not a private key/],
  ])('is not guessed from %s', (_name, text, cause) => {
    expect(() => parsePrivateKey(Buffer.from(text))).toThrow(cause);
  });

  it('shows nothing but its public half when logged', () => {
    expect(JSON.parse(JSON.stringify(a))).toEqual({ publicKey: a.publicKey });
    expect(inspect(a, { showHidden: true }).replace(a.publicKey, '').replace(/\s/g, '')).toBe(
      "PrivateKey{publicKey:''}",
    );
  });
});

describe('a signature', () => {
  it('is read with or without its prefix, as base64, base64url or hex', () => {
    const key = PrivateKey.generate();
    const bytes = Buffer.from(key.sign('text'));
    for (const text of [
      formatSignature(bytes),
      bytes.toString('base64'),
      bytes.toString('base64url'),
      `ED25519:${bytes.toString('hex')}`,
    ]) {
      expect([
        verifySignatureText(key.publicKey, 'text', text),
        verifySignatureText(key.publicKey, 'other', text),
      ]).toEqual([true, false]);
    }
  });

  it('is never checked under a small-order key, for which anyone can sign', () => {
    const neutral = `01${'00'.repeat(31)}`;
    expect(() =>
      verifySignature(`ed25519:${neutral}`, 'anything', Buffer.from(neutral + '00'.repeat(32), 'hex')),
    ).toThrow(/small-order/);
  });
});

describe('a JWS', () => {
  const key = PrivateKey.generate();
  const byJose = (header, claims = '{"a":1}') =>
    new CompactSign(Buffer.from(claims))
      .setProtectedHeader({ alg: 'EdDSA', typ: 't', kid: 'k', ...header })
      .sign(key.toKeyObject());

  it('passes to and from jose', async () => {
    const { payload, protectedHeader } = await compactVerify(
      signJws('t', { a: 1 }, key),
      keyObject(key.publicKey),
    );
    expect(Buffer.from(payload).toString()).toBe('{"a":1}');
    expect(protectedHeader.kid).toBe(await calculateJwkThumbprint(publicJwk(key.publicKey)));
    expect(readJws('t', await byJose({})).verify(key.publicKey)).toEqual({ a: 1 });
  });

  it('is refused with another type, a further header parameter or a duplicate claim', async () => {
    for (const jws of [
      await byJose({ typ: 'u' }),
      await byJose({ jku: 'x' }),
      await byJose({}, '{"a":1,"a":2}'),
    ]) {
      expect(() => readJws('t', jws)).toThrow(/JWS/);
    }
  });
});

describe("a node's identity", () => {
  const [root, secondRoot, thiefsRoot, first, second] = Array.from({ length: 5 }, () =>
    PrivateKey.generate(),
  );
  const original = verifyIdentity(createIdentity('acme.example', root, first.publicKey));
  const roll = (identity, signer, change) => verifyIdentity(rollOver(identity, signer, change));

  it('keeps its fingerprint through rollovers, and never goes back', () => {
    const later = roll(roll(original, root, { newRoot: secondRoot }), secondRoot, {
      signingKey: second.publicKey,
    });
    expect(later.fingerprint).toBe(original.fingerprint);
    expect(later.keys.map(({ status }) => status)).toEqual(['superseded', 'active']);
    expect([succeeds(later, original), succeeds(original, later), succeeds(later, later)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  it('is out of reach of a root that has been replaced', () => {
    const current = roll(original, root, { newRoot: secondRoot });
    expect(succeeds(roll({ ...original, seq: 1000 }, root, { signingKey: second.publicKey }), current)).toBe(
      false,
    );
    expect(() => succeeds(roll(original, root, { newRoot: thiefsRoot }), current)).toThrow(/departs/);
    expect(() => verifyIdentity({ ...current.signed, descriptor: original.signed.descriptor })).toThrow(
      /does not verify/,
    );
  });

  it('cannot revive a key, or be left without one', () => {
    const compromised = [keyIdOf(first.publicKey)];
    const current = roll(original, root, { signingKey: second.publicKey, compromised });
    expect(() => succeeds(roll({ ...current, keys: original.keys }, root, {}), current)).toThrow(/revives/);
    expect(() => roll(original, root, { compromised })).toThrow(/no active signing key/);
  });
});
