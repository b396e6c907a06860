import { expect, it } from 'vitest';
import { RULES, trustIssuer } from '../issuers/scene.js';
import { verdict } from '../registry/cast.js';
import { startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();

it.each([
  ['an issuer', 'DELETE', undefined, '401 invalid_token'],
  ['a rule', 'PATCH', { rules: RULES.slice(1) }, '403 forbidden'],
])('refuses a JWT that it has seen once another replica removes %s', async (_what, method, body, refusal) => {
  const [first, second] = await startReplicas('acme.example', 2, mongo().uri(), { reads: 'scoped' });
  const { jwtOf, asAdmin } = await trustIssuer(first);
  await first.register('bot');
  const token = await jwtOf('admins');
  const lookUp = async () => verdict(await second.http('GET', '/v1/registry/bot', { token }));
  expect([await lookUp(), await lookUp()]).toEqual(['200', '200']);
  const stream = await fetch(`${second.url}/v1/events`, { headers: { authorization: `Bearer ${token}` } });
  await asAdmin(method, '/v1/issuers/corp', body);
  expect(await lookUp()).toBe(refusal);
  expect(await stream.text()).not.toContain('data:');
});
