import { expect, test } from 'vitest';
import { ManualClock } from '../support/clock.js';
import { startIssuer } from '../support/issuer.js';
import { needsRelease, release2 } from '../support/releases.js';

needsRelease(release2);

test("release 2's rules stay as narrow as they were, and it takes no JWT under rules that it would misread", async () => {
  const clock = new ManualClock();
  const node = await release2.startNode('acme.example', { clock });
  const issuer = await startIssuer({ clock });
  const rules = [
    { claims: { scope: 'read' }, role: 'reader' },
    { claims: { email: 'ops@acme.example' }, role: 'responder' },
    { claims: { sub: '*' }, role: 'guard' },
  ];
  await node.admin.issuers.add({ id: 'corp', url: issuer.url, audience: issuer.audience, rules });
  const roleOf = async (claims: object) => {
    const { body } = await node.http('GET', '/v1/whoami', { token: await issuer.sign(claims) });
    return body.role ?? body.code;
  };
  const email = 'Ops@acme.example';
  const roles = () =>
    Promise.all([{ scope: 'read write' }, { email }, { email, email_verified: true }].map(roleOf));

  await node.restart();
  await node.admin.issuers.update('corp', { scope: 'openid' });
  expect(await roles()).toEqual(['guard', 'guard', 'responder']);
  await node.admin.issuers.update('corp', { rules });
  expect(await roles()).toEqual(['reader', 'responder', 'responder']);
  await node.verify();

  await node.stop();
  node.node = await (await release2.main()).createNode({ org: node.org, clock, ...node.options });
  expect(await roles()).toEqual(Array(3).fill('invalid_token'));
});
