import { createCipheriv, createDecipheriv, hash, KeyObject } from 'node:crypto';
import { Server } from 'node:net';
import { PrivateKey } from '../../src/client/index.js';
import { Dialler, ed25519, SignaturePool, signing } from './product.js';
import { UpstreamConnection } from './sockets.js';
import type { World } from './world.js';

/**
 * Puts what the product takes from Node itself on the timeline and the dice, so that a seed repeats.
 * Returns a function that undoes it. These are not spies, which would keep every call.
 */
export function replaceGlobals(world: World) {
  const { time, dice } = world;
  const hex = () => `${Math.floor(dice.next() * 2 ** 32).toString(16)}`.padStart(8, '0');
  const guardAt = (name: string) => world.services.find((service) => service.name === name);
  const undo = [
    // The log yields before each commit. On the timeline, that takes a while.
    replace(globalThis, 'setImmediate', (callback) => time.after(dice.between(0, 3), callback)),
    replace(globalThis, 'setTimeout', (callback, ms) => time.after(ms, callback)),
    replace(globalThis, 'clearTimeout', (cancel) => cancel?.()),
    // A pacer reads this to see how long it has held the thread.
    replace(performance, 'now', () => 0),
    // Every abort and every refusal takes a stack trace, and vitest asks for long ones.
    replace(Error, 'stackTraceLimit', 4),
    // Node keeps such a signal until it aborts, and with it the whole of a run that has ended.
    replace(AbortSignal, 'any', anyOf),
    replace(Math, 'random', dice.next),
    replace(crypto, 'randomUUID', () => `${hex()}-0000-4000-8000-0000${hex()}`),
    replace(PrivateKey.prototype, 'sign', function (message) {
      return signatureOf(this.publicKey, message);
    }),
    replace(ed25519, 'verifySignature', verify),
    replace(ed25519, 'verifySignatureText', verifyText),
    replace(Server.prototype, 'listen', function ({ host, port }, onListening = () => {}) {
      guardAt(host).server = this;
      replace(this, 'listening', true);
      replace(this, 'address', () => ({ address: '127.0.0.1', port }));
      queueMicrotask(() => this.emit('listening'));
      return this.once('listening', onListening);
    }),
    replace(
      Dialler.prototype,
      'to',
      ({ hostname }) => new UpstreamConnection((path, reply) => guardAt(hostname).serve(path, reply)),
    ),
    // These would use the thread pool.
    replace(crypto.subtle, 'verify', async (_algorithm, key, signature, message) => {
      const bytes = Buffer.from(KeyObject.from(key).export({ format: 'jwk' }).x, 'base64url');
      return verify(ed25519.publicKeyFromBytes(bytes), message, signature);
    }),
    replace(crypto.subtle, 'encrypt', async ({ iv, additionalData }, key, plain) => {
      const cipher = createCipheriv('aes-256-gcm', KeyObject.from(key), iv).setAAD(additionalData);
      return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    }),
    replace(crypto.subtle, 'decrypt', async ({ iv, additionalData }, key, sealed) => {
      const cipher = createDecipheriv('aes-256-gcm', KeyObject.from(key), iv).setAAD(additionalData);
      cipher.setAuthTag(sealed.subarray(-16));
      return Buffer.concat([cipher.update(sealed.subarray(0, -16)), cipher.final()]);
    }),
    replace(ed25519, 'verifyOnPool', async () => false),
    replace(SignaturePool.prototype, 'verify', async (key, message, signature) => {
      await time.sleep(dice.between(0, 30));
      return (typeof signature === 'string' ? verifyText : verify)(key, message, signature);
    }),
    replace(signing, 'signJwt', async (subject, key, audience, now) => jwtOf(subject, key, audience, now)),
  ];
  return () => {
    for (const restore of undo) restore();
  };
}

function replace(object: object, name: string, value: unknown) {
  const before = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { value, configurable: true, writable: true });
  return () => (before ? Object.defineProperty(object, name, before) : delete object[name]);
}

function anyOf(signals: AbortSignal[]) {
  const any = new AbortController();
  for (const signal of signals) {
    if (signal.aborted) any.abort(signal.reason);
    signal.addEventListener('abort', () => any.abort(signal.reason), { once: true });
  }
  return any.signal;
}

/** A hash stands in for Ed25519, at a fraction of the cost. It still fits one key and one message only. */
function signatureOf(publicKey: string, message: Uint8Array | string) {
  const text = typeof message === 'string' ? message : Buffer.from(message).toString();
  return hash('sha512', publicKey + text, 'buffer');
}

function verify(publicKey: string, message: Uint8Array | string, signature: Uint8Array) {
  return signatureOf(publicKey, message).equals(signature);
}

function verifyText(publicKey: string, message: Uint8Array | string, text: string) {
  return ed25519.formatSignature(signatureOf(publicKey, message)) === text;
}

export function jwtOf(subject: string, key: PrivateKey, aud: string, now: number) {
  const iat = Math.floor(now / 1000);
  return signedJwt({ iss: subject, sub: subject, aud, jti: crypto.randomUUID(), iat, exp: iat + 60 }, key);
}

export function signedJwt(claims: object, key: PrivateKey) {
  const signed = [{ alg: 'EdDSA', typ: 'JWT' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${Buffer.from(key.sign(signed)).toString('base64url')}`;
}
