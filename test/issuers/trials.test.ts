import { expect, it } from 'vitest';
import { startIssuer } from '../support/issuer.js';
import { startNode } from '../support/nodes.js';
import { RULES, trustIssuer } from './scene.js';

it('tries changes on a JWT, and keeps none of them', async () => {
  const { node, jwtOf, whoami } = await trustIssuer(await startNode('acme.example'));
  const [jwt, stranger] = [await jwtOf('admins'), await startIssuer({ clock: node.clock })];
  const before = await node.admin.issuers.get('corp');
  for (const [changes, verdict] of [
    [{ scope: 'openid' }, { role: 'admin', rule: 1 }],
    [{ rules: [{ claims: { sub: '*' }, role: 'reader' }, ...RULES] }, { role: 'reader', rule: 1 }],
    [{ rules: [] }, { role: null, problem: expect.stringMatching('No rule') }],
    [{ audience: 'other' }, { role: null, problem: expect.stringMatching('needs "other"') }],
    [{ jwks: stranger.jwks() }, { role: null, problem: expect.stringMatching('not signed by') }],
    [
      { jwks_url: `${stranger.url}/nothing` },
      { role: null, problem: expect.stringMatching('could not be read') },
    ],
  ]) {
    expect(await node.admin.issuers.test(jwt, changes)).toMatchObject(verdict);
    expect((await whoami(jwt)).body.role).toBe('admin');
  }
  expect(await node.admin.issuers.get('corp')).toEqual(before);
});

it('leaves an ID free when the check of its issuer fails', async () => {
  const node = await startNode('acme.example');
  const { url, audience } = await startIssuer({ clock: node.clock });
  const add = (fields: object) =>
    node.admin.issuers.add({ id: 'corp', url, audience, rules: [], check: true, ...fields });
  for (const [fields, field] of [
    [{ url: `${url}/` }, 'url'],
    [{ url: `${url}/realm` }, 'url'],
    [{ jwks_url: `${url}/nothing` }, 'jwks_url'],
  ])
    await expect(add(fields)).rejects.toMatchObject({ code: 'invalid_request', extra: { field } });
  expect(await add({})).toMatchObject({ url, problem: null, revision: 1 });
  expect(await node.admin.issuers.get('corp')).not.toHaveProperty('check');
});
