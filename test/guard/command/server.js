// An MCP server on standard input and output that does what a test tells it to, and never parses a number.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

const heard = [];
const held = [];
const say = (text) => process.stdout.write(`${text}\n`);
say('Listening on stdio!');
// It outlasts the end of its input, and SIGTERM.
if (process.argv.includes('--stubborn')) process.on('SIGTERM', () => {}) && setInterval(() => {}, 1000);

createInterface({ input: process.stdin }).on('line', (line) => {
  heard.push(line);
  const { method, params } = JSON.parse(line);
  const id = /"id": *("[^"]*"|\d+)/.exec(line)?.[1];
  const answer = (result) => say(`{"jsonrpc":"2.0","id":${id},"result":${result}}`);
  const report = (more) =>
    answer(JSON.stringify({ content: [], pid: process.pid, heard, env: process.env, ...more }));
  if (method === 'initialize')
    answer(
      '{"protocolVersion":"2025-11-25","capabilities":{"tools":{}},"serverInfo":{"name":"t","version":"1"}}',
    );
  if (method === 'tools/list') answer('{"tools":[]}');
  if (method !== 'tools/call') return;
  const sleeper = (detached) => spawn('sleep', ['300'], { detached, stdio: 'ignore' }).pid;
  const tools = {
    report,
    echo: () => answer(`{"content":[],"sent":${line}}`),
    fork: () => report({ children: [sleeper(false), sleeper(true)] }),
    hold() {
      const { progressToken } = params._meta;
      say(JSON.stringify({ jsonrpc: '2.0', method: 'notifications/progress', params: { progressToken } }));
      held.push(() => report({ label: params.arguments.label }));
    },
    release() {
      for (const release of held.splice(0)) release();
      report();
    },
    roots() {
      say('{"jsonrpc":"2.0","id":0,"method":"roots/list"}');
      report();
    },
    die: () => process.stderr.write(`${'x'.repeat(50_000)} out of luck`, () => process.exit(3)),
    flood: () => say('x'.repeat(17 * 2 ** 20)),
  };
  tools[params.name]();
});
