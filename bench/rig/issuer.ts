import { exportJWK, generateKeyPair, type JWK, SignJWT } from 'jose';

interface Issuer {
  settings: { id: string; url: string; audience: string; jwks: { keys: (JWK & { kty: string })[] } };
  sign(claims: object): Promise<string>;
}

/** An issuer whose key the node is given, so that nothing is fetched. */
export async function makeIssuer(): Promise<Issuer> {
  const { publicKey, privateKey } = await generateKeyPair('RS256');
  const [url, audience] = ['https://id.acme.example', 'agent-registry'];
  const keys = [{ ...(await exportJWK(publicKey)), kty: 'RSA' }];
  return {
    settings: { id: 'corp', url, audience, jwks: { keys } },
    sign: (claims) =>
      new SignJWT({ iss: url, aud: audience, sub: crypto.randomUUID(), ...claims })
        .setProtectedHeader({ alg: 'RS256' })
        .setExpirationTime('2h')
        .sign(privateKey),
  };
}
