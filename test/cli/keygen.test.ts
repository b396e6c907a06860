import { statSync } from 'node:fs';
import { importJWK } from 'jose';
import { expect, test } from 'vitest';
import { Workspace } from './harness.js';

const here = new Workspace();

test('keygen --jwk saves a private JWK that other libraries and the command line read', async () => {
  const made = await here.run('keygen bot.jwk --jwk --json');
  const jwk = JSON.parse(here.read('bot.jwk'));
  expect(await importJWK(jwk, 'EdDSA')).toMatchObject({ type: 'private' });
  expect(statSync(here.path('bot.jwk')).mode & 0o777).toBe(0o600);
  expect(made.stdout + made.stderr).not.toContain(jwk.d);
  expect((await here.run('keygen bot.jwk --show --json')).stdout).toBe(made.stdout);
});
