import { calculateJwkThumbprint, exportJWK, generateKeyPair, type JWK, SignJWT } from 'jose';
import type { TokenIssuer } from '../../core/api/replies.js';
import type { PrivateKey } from '../../core/crypto/ed25519.js';
import { signJws } from '../../core/crypto/jws.js';
import { keyIdOf } from '../../core/crypto/public-key.js';
import { utf8 } from '../../core/encoding/bytes.js';
import { parseJson } from '../../core/encoding/json.js';
import { ACCESS_TOKEN_TYPE, type AccessClaims } from '../../core/oauth/access-token.js';
import { jwksOf } from '../../federation/node-identity.js';
import type { Context } from '../../registry/context.js';
import { SecretNotes } from '../secret-notes.js';

export type TokenAlgorithm = 'EdDSA' | 'RS256';

interface RsaKey {
  secret: JWK;
  published: TokenIssuer['keys'][number];
}

/** The keys that sign access tokens. For RS256, each signing key has an RSA key, which is replaced whenever it is. */
export class TokenKeys {
  readonly #stored: SecretNotes;
  #rsa: { signer: PrivateKey; key: Promise<RsaKey> } | undefined;

  constructor(
    private readonly context: Context,
    readonly algorithm: TokenAlgorithm,
  ) {
    this.#stored = new SecretNotes(context.store, 'token-key');
  }

  /** EdDSA tokens always count, so that replicas can change over one at a time. */
  async published(): Promise<TokenIssuer['keys']> {
    const { keys } = jwksOf(this.context.log.identity);
    return this.algorithm === 'RS256' ? [(await this.#rsaKey()).published, ...keys] : keys;
  }

  async sign(claims: AccessClaims): Promise<string> {
    if (this.algorithm === 'EdDSA') return signJws(ACCESS_TOKEN_TYPE, claims, this.context.log.signer);
    const { secret, published } = await this.#rsaKey();
    return new SignJWT(claims)
      .setProtectedHeader({ alg: 'RS256', typ: ACCESS_TOKEN_TYPE, kid: published.kid })
      .sign(secret);
  }

  #rsaKey(): Promise<RsaKey> {
    const { signer } = this.context.log;
    if (this.#rsa?.signer !== signer) {
      this.#rsa = { signer, key: this.#load(signer) };
      this.#rsa.key.catch(() => (this.#rsa = undefined));
    }
    return this.#rsa.key;
  }

  async #load(signer: PrivateKey): Promise<RsaKey> {
    const kid = keyIdOf(signer.publicKey);
    const stored = await this.#stored.getOrMake(signer, async () => {
      const { privateKey } = await generateKeyPair('RS256', { extractable: true });
      return utf8(JSON.stringify(await exportJWK(privateKey)));
    });
    const secret = parseJson(stored) as JWK;
    const { n, e } = secret;
    return {
      secret,
      published: {
        kty: 'RSA',
        n,
        e,
        kid: `${kid}.${await calculateJwkThumbprint(secret)}`,
        alg: 'RS256',
        use: 'sig',
      },
    };
  }
}
