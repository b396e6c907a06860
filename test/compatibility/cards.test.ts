/** Cards between a node of this version and one of release 1. */
import { expect, test } from 'vitest';
import { CARD } from '../cards/samples.js';
import type { Served } from '../cli/harness.js';
import { needsRelease, release1, thisVersion } from '../support/releases.js';

const [now, then] = [thisVersion.workspace(), release1.workspace()];
const REGISTER = 'register auditor --key auditor.pem --owner platform --agent-card card.json';
let acme: Served;
let globex: Served;

needsRelease(release1, async () => {
  [acme, globex] = await Promise.all([now.serve('--org acme.example'), then.serve('--org globex.example')]);
  await now.text(`peer add ${globex.url} --fingerprint ${globex.fingerprint}`);
  await then.text(`peer add ${acme.url} --fingerprint ${acme.fingerprint}`);
  for (const shell of [now, then]) {
    shell.key('auditor.pem');
    shell.write('card.json', JSON.stringify(CARD));
    await shell.text(REGISTER);
  }
});

test('release 1 ignores the card, and learns the description and the address from it', async () => {
  await expect.poll(async () => (await globex.admin.peers.get(acme.org)).feed.live).toBe(true);
  const metadata = {
    description: CARD.description,
    version: '2.0.0',
    endpoint: 'https://auditor.example/a2a',
  };
  expect((await globex.admin.get('auditor@acme.example')).metadata).toEqual(metadata);
  expect((await globex.admin.list({ org: acme.org, q: 'books' })).agents).toMatchObject([{ metadata }]);
  expect(await now.text('suspend auditor --confirm')).toContain('globex.example: acknowledged');
  expect((await globex.admin.get('auditor@acme.example')).status).toBe('suspended');
});

test('release 1 shares no card, and this version says so', async () => {
  await expect.poll(async () => (await acme.admin.peers.get(globex.org)).state).toBe('trusted');
  expect((await acme.admin.get('auditor@globex.example')).metadata).toEqual({});
  await expect(acme.admin.card('auditor@globex.example')).rejects.toThrow('release 1, which shares no cards');
});

test("both versions store the same card, and this one's commands work on release 1's node", async () => {
  expect((await acme.admin.entry('auditor')).metadata).toEqual(
    (await globex.admin.entry('auditor')).metadata,
  );
  const there = `--url ${globex.url} --token ${globex.token}`;
  await now.text(`update auditor --metadata team=a ${there}`);
  expect(await now.text(`card auditor ${there}`)).toContain('audit:tax');
});
