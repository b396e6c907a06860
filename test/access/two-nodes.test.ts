/** One process may guard services for several nodes, and none of them may speak for another. */
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, it } from 'vitest';
import { fingerprintOf } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { startUpstream } from '../guard/harness.js';
import { startNode } from '../support/nodes.js';
import { AUDIENCE, guarded } from './doors.js';

it.for(['its own', "the other's"])(
  "a node that publishes its key under another's kid, and %s name, gets no token through that one's door",
  async (name) => {
    const acme = await startNode();
    const bot = await hire(acme, 'bot');
    const { issuer, keys } = (await acme.http('GET', '/v1/oauth/issuer')).body;
    const [{ kid }] = keys;
    const { publicKey, privateKey } = await generateKeyPair('EdDSA');
    const published = {
      issuer: name === 'its own' ? 'https://rogue.example' : issuer,
      keys: [{ ...(await exportJWK(publicKey)), kid, alg: 'EdDSA' }],
    };
    const rogue = await startUpstream((request, response) =>
      request.url === '/v1/oauth/issuer'
        ? response.end(JSON.stringify(published))
        : response.writeHead(503).end(),
    );
    const iat = Math.floor(acme.clock.now() / 1000);
    const forged = await new SignJWT({
      ...{ iss: issuer, sub: bot.id, client_id: bot.id, aud: `https://${AUDIENCE}`, iat, exp: iat + 300 },
      ...{ jti: 'one', scope: 'deploy:*', agent_key: fingerprintOf(bot.key.publicKey) },
    })
      .setProtectedHeader({ alg: 'EdDSA', typ: 'at+jwt', kid })
      .sign(privateKey);

    const [first, second] = [await guarded(acme), await guarded(acme, { url: rogue.url })];
    const headers = { authorization: `Bearer ${forged}` };
    expect([await first.call(headers), await second.call(headers), await first.call(headers)]).toEqual([
      '401 invalid_token',
      // Under the other's name the signature is good at the rogue's own door, which then gets no facts.
      name === 'its own' ? '401 invalid_token' : '503 unavailable',
      '401 invalid_token',
    ]);
  },
);
