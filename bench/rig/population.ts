/** The agents that every benchmark uses. Each is known by its index, so any process can check a reply about it. */
import { createPrivateKey, generateKeyPairSync, hash, type KeyObject, sign } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ORG = 'acme.example';
/** Keys and filled data folders. They are kept between runs, because a million registrations take minutes. */
export const KEPT = fileURLToPath(new URL('../.data/', import.meta.url));
export const SERVICES = 20;
export const REGIONS = 10;

const KEYS = join(KEPT, 'keys.bin');
/** The seed, then the public key. */
const KEY_BYTES = 64;

export function makeKeys(count: number): void {
  mkdirSync(KEPT, { recursive: true });
  let made = existsSync(KEYS) ? Math.floor(statSync(KEYS).size / KEY_BYTES) : 0;
  if (made >= count) return;
  if (made > 0) truncateSync(KEYS, made * KEY_BYTES);
  const asJwk = {
    publicKeyEncoding: { format: 'jwk' },
    privateKeyEncoding: { format: 'jwk' },
  } as never;
  for (; made < count; made++) {
    const { d, x } = generateKeyPairSync('ed25519', asJwk).privateKey as unknown as { d: string; x: string };
    appendFileSync(KEYS, Buffer.concat([Buffer.from(d, 'base64url'), Buffer.from(x, 'base64url')]));
  }
}

const VOCABULARY = 20_000;

/** Made-up words that are as unevenly common as real ones: the n-th comes about 1/n as often as the first. */
export function textOf(seed: string, words: number): string {
  return Array.from({ length: words }, (_, at) => {
    const rank = Math.floor(
      VOCABULARY ** (hash('sha256', `${seed} ${at}`, 'buffer').readUInt32BE() / 2 ** 32),
    );
    return hash('sha256', String(rank))
      .slice(0, 7)
      .replace(/\d/g, (digit) => 'ghiklmnopr'.charAt(Number(digit)));
  }).join(' ');
}

let keys = Buffer.alloc(0);

export class Member {
  /** Scattered unless `inOrder`, so that each registration lands on other pages of every index. */
  readonly id: string;
  readonly #pair: Buffer;
  #key: KeyObject | undefined;

  constructor(
    readonly index: number,
    inOrder = false,
    readonly isDescribed = false,
  ) {
    const end = (index + 1) * KEY_BYTES;
    if (keys.length < end) keys = readFileSync(KEYS);
    this.#pair = keys.subarray(end - KEY_BYTES, end);
    this.id = `bot-${inOrder ? String(index).padStart(14, 'x') : hash('sha256', String(index)).slice(0, 14)}`;
  }

  get rawKey(): Buffer {
    return this.#pair.subarray(32);
  }

  get publicKey(): string {
    return `ed25519:${this.rawKey.toString('hex')}`;
  }

  get privateKey(): KeyObject {
    const [d, x] = [this.#pair.subarray(0, 32), this.rawKey].map((half) => half.toString('base64url'));
    this.#key ??= createPrivateKey({ key: { kty: 'OKP', crv: 'Ed25519', d, x }, format: 'jwk' });
    return this.#key;
  }

  get registration(): Record<string, unknown> {
    const { index } = this;
    return {
      agent_id: this.id,
      public_key: this.publicKey,
      owner: `team${index % 100}`,
      capabilities: [`deploy:service${index % SERVICES}`, 'logs:read'],
      tags: [`region${Math.floor(index / SERVICES) % REGIONS}`],
      metadata: { version: '1.4', ...(this.isDescribed && { description: textOf(`agent ${index}`, 20) }) },
    };
  }

  nameWith(org?: string): string {
    return org ? `${this.id}@${org}` : this.id;
  }

  sign(text: string): string {
    return `ed25519:${sign(null, Buffer.from(text), this.privateKey).toString('base64')}`;
  }

  /** With `org`, it is for a call at a partner. */
  jwt(audience: string, org?: string): string {
    const iat = Math.floor(Date.now() / 1000);
    const claims = {
      iss: this.nameWith(org),
      sub: this.nameWith(org),
      aud: audience,
      jti: crypto.randomUUID(),
      iat,
      exp: iat + 60,
    };
    const signed = [{ alg: 'EdDSA', typ: 'JWT' }, claims]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return `${signed}.${sign(null, Buffer.from(signed), this.privateKey).toString('base64url')}`;
  }
}

/** `count` indexes from `from`, `step` apart. */
export interface Span {
  from: number;
  count: number;
  step?: number;
  inOrder?: boolean;
  isDescribed?: boolean;
}

export function membersOf({ from, count, step = 1, inOrder, isDescribed }: Span): Member[] {
  return Array.from({ length: count }, (_, at) => new Member(from + at * step, inOrder, isDescribed));
}
