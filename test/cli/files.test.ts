/** Every kind of file that a command reads is refused with its name, the place and the cause. */
import { rootCertificates } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { CARD, skill } from '../cards/samples.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
const fenced = (text: string) => `\`\`\`\n${text}\n\`\`\`\n`;
const card = JSON.stringify({ ...CARD, skills: [skill('a:*')] }, null, 2);
const certificate = rootCertificates[0];
const REGISTER = 'register bot --key bot.pem --owner platform --dry-run';
let node: Served;

beforeAll(async () => {
  here.key('bot.pem');
  here.write('ca.pem', certificate);
  node = await here.serve('--org acme.example');
});

test.for([
  [`${REGISTER} --agent-card`, fenced(card), 'Line 1, column 1: This is a Markdown fence'],
  [`${REGISTER} --agent-card`, Buffer.from(`\uFEFF${card}`, 'utf16le'), 'Line 23, column 7: "skills.0.id"'],
  [
    'register --dry-run --file',
    '- agent_id:\u00a0bot\n  owner: o',
    'Line 1, column 12: There is a no-break space',
  ],
  [
    'register --dry-run --file',
    '{"agent_id": "a"}\n{"agent_id": “b”}',
    'Line 2, column 14: There is a curly',
  ],
  ['sign bot --key bot.pem', '{\n  "a": 1,\n}', 'Line 2, column 9: JSON allows no trailing comma'],
  ['verify', '{"message": {},\n "signature": "", "agent_id": 7}', 'Line 2, column 19: "agent_id"'],
  ['owner add ops --public-key', fenced('ab'.repeat(32)), 'Line 1, column 1: This is a Markdown fence'],
  ['delegation verify', 'eyJh.eyJi\nYWJj.c2ln\n', 'Line 1, column 10: A token is one line'],
  ['audit verify --evidence', '// from Globex\n{}', 'Line 1, column 1: JSON has no comments'],
  ['audit verify --checkpoint', fenced('acme.example\n1'), 'Line 1, column 1: This is a Markdown fence'],
  ['audit verify', `\n${fenced('{}')}`, 'Line 2, column 1: This is a Markdown fence'],
  [
    'get bot --ca-file',
    `${certificate}\n${certificate.slice(0, 200)}`,
    /Line \d\d: The certificate .* cut short/,
  ],
  [
    'serve --data other --org a.example --tls-cert ca.pem --tls-key',
    '—–BEGIN PRIVATE KEY',
    'Line 1, column 1',
  ],
  [
    'guard --upstream http://127.0.0.1:9 --port 0 --protocol http --rules',
    'rules:\n\u00a0- a',
    'Line 2, column 1',
  ],
] as const)('%# %s', async ([command, content, message], { task }) => {
  const file = `file-${task.id}`;
  here.write(file, content);
  const { code, stderr } = await here.run(`${command} ${file}`);
  expect([2, 9]).toContain(code);
  expect(stderr).toContain(`${file}: Line`);
  expect(stderr).toMatch(message);
});

test('an export names the line of an entry that is not JSON, and --json gives the place', async () => {
  await node.admin.tokens.create('ci', 'reader');
  const [first, second, ...rest] = (await here.text('audit export')).split('\n');
  here.write('log.jsonl', [first, '', second.replace('{"', '{“'), ...rest].join('\n'));
  const { code, stderr } = await here.run('audit verify log.jsonl --json');
  expect(code).toBe(1);
  expect(JSON.parse(stderr)).toMatchObject({
    code: 'invalid_log',
    seq: 1,
    line: 3,
    column: 2,
    detail: expect.stringContaining('curly quote'),
  });
});

test('a URL that gives a web page in place of a card says so', async () => {
  const site = await here.listen((_request, response) => response.end('<!doctype html>\n<p>Sign in</p>'));
  expect((await here.run(`${REGISTER} --agent-card ${site}/card`)).stderr).toContain('This is a web page');
});
