import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RegistryClient } from '../../src/client/index.js';
import { findProgram, needs } from '../support/needs.js';
import { runPage } from './run-page.js';

test('the commands of docs/tutorial.md print what the page says', async (context) => {
  const jq = needs(context, 'jq', findProgram('jq'));
  const { folder, ports } = await runPage('docs/tutorial.md', { ports: [7421, 7422], programs: [jq] });

  // The page ends by sending its reader to Acme's node with this token.
  const token = readFileSync(join(folder, 'acme/admin-token'), 'utf8').trim();
  const acme = new RegistryClient({ url: `http://127.0.0.1:${ports[7421]}`, token });
  expect(await acme.get('deployer@globex.example')).toMatchObject({ status: 'revoked', can_act: false });
});
