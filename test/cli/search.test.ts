import { expect, test } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { Workspace } from './harness.js';

const here = new Workspace();

test('search prints the best first, keeps text as text, and says when meaning is not counted', async () => {
  const { admin } = await here.serve(
    '--org acme.example --embeddings http://127.0.0.1:1 --embeddings-model none',
  );
  const descriptions = {
    clerk: 'Checks\ninvoices \u001b[2J',
    porter: `Carries invoices ${'far '.repeat(40)}`,
  };
  for (const [agent_id, description] of Object.entries(descriptions))
    await admin.register(
      { agent_id, owner: 'ops', metadata: { description } },
      { key: PrivateKey.generate() },
    );

  const { code, stdout, stderr } = await here.run('search who checks an invoice');
  expect(code).toBe(0);
  expect(stdout).toMatch(/^clerk +\d\.\d\d +Checks invoices .*\nporter .*…/m);
  expect(stdout).not.toContain('\u001b');
  expect(stderr).toContain('ranked by words alone');
  expect(JSON.parse((await here.run('search invoices --limit 1 --json')).stdout)).toMatchObject({
    more: true,
  });
  expect((await here.run('search weather')).stdout).toContain('No agent matches.');
  expect((await here.run('search')).code).toBe(2);
});
