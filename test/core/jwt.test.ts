import fc from 'fast-check';
import { jwtVerify } from 'jose';
import { expect, it } from 'vitest';
import { readJwt, verifyJwt } from '../../src/core/agent/jwt.js';
import { keyObject, PrivateKey } from '../../src/core/crypto/ed25519.js';
import { SEEDED } from '../support/properties.js';

const [key, stranger] = [PrivateKey.generate(), PrivateKey.generate()];
const NOW = 1_800_000_000;
const HEADER = { alg: 'EdDSA', typ: 'JWT' };
const CLAIMS = { iss: 'bot', sub: 'bot', aud: 'api', iat: NOW, exp: NOW + 60, jti: 'once' };

function jwtOf(header, claims, signer = key) {
  const encode = (part) =>
    Buffer.from(typeof part === 'string' ? part : JSON.stringify(part)).toString('base64url');
  const signed = `${encode(header)}.${encode(claims)}`;
  return `${signed}.${Buffer.from(signer.sign(signed)).toString('base64url')}`;
}

function verdict(jwt: string) {
  try {
    const read = readJwt(jwt);
    return read ? verifyJwt(read, { audience: 'api', keys: [key.publicKey] }, NOW * 1000) && 'ok' : 'no JWT';
  } catch (error) {
    return error.code ?? Promise.reject(error);
  }
}

/** What jose accepts, within this project's limits on a JWT's life and on clock skew. `exp` gets no leeway. */
async function joseAccepts(jwt: string, subject) {
  const options = { algorithms: ['EdDSA', 'Ed25519'], audience: 'api', subject, requiredClaims: ['exp'] };
  const time = { currentDate: new Date(NOW * 1000), clockTolerance: 60 };
  return jwtVerify(jwt, keyObject(key.publicKey), { ...options, ...time }).then(
    ({ payload: { exp, iat = NOW } }) => exp > NOW && exp - iat <= 60 && iat - NOW <= 60,
    () => false,
  );
}

it('accepts exactly what jose does, whichever members are changed', async () => {
  const times = [-120, -61, -60, -1, -0.5, 0, 0.5, 1, 59, 60, 61, 120].map((offset) => NOW + offset);
  const odd = [undefined, null, true, 0, '', `${NOW + 30}`, [], {}];
  const values = {
    alg: ['Ed25519', 'none', 'HS256', 'eddsa', ['EdDSA']],
    crit: [['exp'], ['b64']],
    sub: ['other', ['bot']],
    aud: ['other', 'API', 'an api', ['other', 'api'], ['other'], [['api']]],
    ...{ exp: times, iat: times, nbf: times },
  };
  const change = fc.oneof(
    ...Object.entries(values).map(([name, some]) =>
      fc.tuple(fc.constant(name), fc.constantFrom(...some, ...odd)),
    ),
  );
  const seen = { true: 0, false: 0 };
  const signers = fc.constantFrom(key, key, key, key, stranger);
  await fc.assert(
    fc.asyncProperty(fc.array(change, { maxLength: 3 }), signers, async (changes, signer) => {
      const [header, claims] = [{ ...HEADER }, { ...CLAIMS }];
      for (const [name, value] of changes)
        (name === 'alg' || name === 'crit' ? header : claims)[name] = value;
      const jwt = jwtOf(header, claims, signer);
      const expected = await joseAccepts(jwt, 'bot');
      seen[expected] += 1;
      expect(verdict(jwt) === 'ok').toBe(expected);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  expect(Math.min(seen.true, seen.false)).toBeGreaterThan(300);
});

it('refuses a JWT in which any character has changed', () => {
  const jwt = jwtOf(HEADER, CLAIMS);
  expect(verdict(jwt)).toBe('ok');
  for (let at = 0; at <= jwt.length; at++) {
    for (const other of ['A', 'B', '.', '=', '+', ' '].filter((character) => character !== jwt[at]))
      expect(verdict(jwt.slice(0, at) + other + jwt.slice(at + 1))).not.toBe('ok');
  }
});

it.each([
  [
    'a claim that appears twice',
    jwtOf(HEADER, `{"aud":"other",${JSON.stringify(CLAIMS).slice(1)}`),
    'no JWT',
  ],
  ['claims that are a list', jwtOf(HEADER, [CLAIMS]), 'no JWT'],
  ['a header that is null', jwtOf(null, CLAIMS), 'no JWT'],
  ['no signature', jwtOf({ alg: 'none' }, CLAIMS).replace(/[^.]+$/, ''), 'invalid_token'],
  [
    'a key in its header',
    jwtOf({ ...HEADER, jwk: keyObject(stranger.publicKey).export({ format: 'jwk' }) }, CLAIMS, stranger),
    'invalid_token',
  ],
  ['an expiry that is long past', jwtOf(HEADER, { ...CLAIMS, iat: NOW - 200, exp: NOW - 140 }), 'clock_skew'],
])('refuses %s', (_name, jwt, expected) => {
  expect(verdict(jwt)).toBe(expected);
});

it.each([
  ['nbf', { nbf: NOW + 60.5 }, 'clock_skew'],
  ['nbf', { nbf: `${NOW}` }, 'invalid_token'],
  ['iat', { iat: NOW + 61, exp: NOW + 90 }, 'clock_skew'],
  ['iat', { iat: null }, 'invalid_token'],
  ['exp', { exp: undefined }, 'invalid_token'],
  ['exp', { exp: NOW }, 'invalid_token'],
  ['exp', { exp: NOW - 61 }, 'clock_skew'],
  ['aud', { aud: 'other' }, 'invalid_token'],
])('names %s, and no other claim, when it refuses %o', (claim, changes, code) => {
  const jwt = readJwt(jwtOf(HEADER, { ...CLAIMS, ...changes }));
  const namesIt = (message: string) => `${message.match(/"(nbf|iat|exp|aud|sub)"/g)}` === `"${claim}"`;
  expect(() => verifyJwt(jwt, { audience: 'api', keys: [key.publicKey] }, NOW * 1000)).toThrow(
    expect.objectContaining({ code, message: expect.toSatisfy(namesIt) }),
  );
});
