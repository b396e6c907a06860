import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { onTestFinished } from 'vitest';

export const AUDIENCE = 'agent-registry';

/** An issuer with no sign-in page, as a cluster or a CI service is. `clock` should be the node's. */
export async function startIssuer({ clock = Date as { now(): number }, alg = 'ES256' } = {}) {
  let made = 0;
  const makeKey = async () => {
    const { privateKey, publicKey } = await generateKeyPair(alg);
    const kid = `key-${++made}`;
    return { privateKey, kid, jwk: { ...(await exportJWK(publicKey)), kid } };
  };
  const server = createServer((request, response) => {
    issuer.asked.push(request.url);
    if (issuer.down) return void request.socket.destroy();
    const document = request.url === '/keys' ? issuer.jwks() : issuer.discovery;
    response.setHeader('content-type', 'application/json').end(JSON.stringify(document));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const issuer = {
    url,
    audience: AUDIENCE,
    down: false,
    asked: [] as string[],
    discovery: { issuer: url, jwks_uri: `${url}/keys` } as Record<string, unknown>,
    /** Those that it publishes. The last one signs. */
    keys: [await makeKey()],
    makeKey,
    jwks: () => ({ keys: issuer.keys.map(({ jwk }) => jwk) }),
    /** It lasts an hour. A claim that is undefined is left out. */
    sign(claims: object = {}, { key = issuer.keys.at(-1), header = {} } = {}): Promise<string> {
      const iat = Math.floor(clock.now() / 1000);
      return new SignJWT({ iss: url, aud: AUDIENCE, sub: 'subject-1', iat, exp: iat + 3600, ...claims })
        .setProtectedHeader({ alg, kid: key.kid, ...header })
        .sign(key.privateKey);
    },
  };
  return issuer;
}
