import { beforeAll, expect, test, vi } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
let acme: Served;
let globex: Served;
const anchorOf = ({ org, url, fingerprint }: Served) => ({ org, url, fingerprint });

beforeAll(async () => {
  acme = await here.serve('--org acme.example');
  globex = await here.serve('--org globex.example --data globex');
  await acme.admin.peers.add(anchorOf(globex));
  await globex.admin.peers.add(anchorOf(acme));
  await vi.waitUntil(async () => (await globex.admin.peers.get(acme.org)).feed.live, 30_000);
  for (const agent_id of ['bot', 'spare'])
    await acme.admin.register({ agent_id, owner: 'ops' }, { key: PrivateKey.generate() });
  await here.text(['revoke', 'bot', '--reason', 'key leaked', '--receipt', 'receipt.json']);
});

test('a file that cannot be written is refused before anything changes', async () => {
  for (const path of ['receipt.json', 'missing/receipt.json'])
    expect((await here.run(`revoke spare --receipt ${path}`)).stderr).toContain(path);
  expect((await acme.admin.get('spare')).status).toBe('active');
});

test('the receipt of an earlier change is printed again, and none for a change that was never made', async () => {
  here.write('again.json', await here.text('audit receipt --agent bot'));
  expect(
    await here.json(`audit verify --receipt again.json --fingerprint ${acme.fingerprint}`),
  ).toMatchObject({
    entry: JSON.parse(here.read('receipt.json')).entry,
    partners: [{ org: globex.org, state: 'signed' }],
  });
  expect(await here.run('audit receipt --agent spare')).toMatchObject({
    stdout: '',
    stderr: expect.stringContaining('spare'),
  });
});

test('an auditor checks the receipt with both nodes off', async () => {
  await Promise.all([acme.stop(), globex.stop()]);
  const verify = `audit verify --receipt receipt.json --fingerprint ${acme.fingerprint}`;
  const output = await here.text(verify);
  expect(output).toMatch(/Change +revoke bot\n.*\n.*\nReason +key leaked/);
  expect(output).toMatch(/globex.example: signed at 20\S+:\d\dZ .*, which acme.example says is its key/);
  expect(await here.text(`${verify} --partner globex.example=${globex.fingerprint}`)).toContain(
    'the key that you pinned',
  );
});

test('a truncated, foreign, altered or oversized receipt is refused with the cause', async () => {
  const text = here.read('receipt.json');
  const cases = [
    [text.slice(0, 900), '', /line \d+/i],
    [text, `--fingerprint ${globex.fingerprint}`, /has the fingerprint/],
    [text.replaceAll('key leaked', 'retired'), '', /altered after acme.example signed it/],
    [text.replace('"descriptor": "', '$&é'), '', /keys that it shows for acme.example are damaged/],
    [text.replace(/"\n}\n$/, 'é$&'), '', /A signature of acme.example fails/],
    ['{"version": 1}', '', /not a receipt/],
    [text + ' '.repeat(9 * 2 ** 20), '', /larger than 8 MiB/],
  ] as const;
  for (const [content, flags, cause] of cases) {
    here.write('bad.json', content);
    const { code, stdout, stderr } = await here.run(`audit verify --receipt bad.json ${flags}`.trim());
    expect([code === 0, stdout, stderr]).toEqual([false, '', expect.stringMatching(cause)]);
  }
});

test('a file in the place of another kind is refused as what it is', async () => {
  const receipt = JSON.parse(here.read('receipt.json'));
  here.write('reply.json', JSON.stringify({ status: 'revoked', receipt }));
  here.write('keys.json', JSON.stringify(receipt.identity, null, 2));
  here.write('spread.json', JSON.stringify(receipt.entry, null, 2));
  here.write('log.jsonl', await here.text('audit export --data globex'));
  await here.text('audit verify log.jsonl --state audit.state');
  const cases = [
    ['receipt.json', 'This is a receipt.'],
    ['reply.json', 'This is a receipt.'],
    ['--evidence receipt.json', 'This is a receipt.'],
    ['--receipt log.jsonl', 'This is an export.'],
    ['audit.state', 'This is the state of an earlier audit.'],
    ['keys.json', "This holds a node's keys."],
    ['spread.json', 'This entry is spread over lines.'],
  ] as const;
  for (const [given, cause] of cases) {
    const { code, stderr } = await here.run(`audit verify ${given}`);
    expect([code, stderr]).toEqual([2, expect.stringContaining(cause)]);
  }
});
