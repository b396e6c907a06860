/** An unmodified agent of Google's ADK, which `adk api_server` serves under /a2a/NAME, hired for two turns. */
import { cpSync, existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { pythonEnvironment } from '../client/python.js';
import { needs } from '../support/needs.js';

const here = new Workspace();
const CARD = '/.well-known/agent-card.json';
const AS = ['--as', 'planner', '--key', 'planner.pem'];
const FROM_PYTHON = `
import base64, sys
from agent_registry import Agent
with Agent("planner@acme.example", "planner.pem", sys.argv[1]) as planner:
    asked = planner.hire("reporter", "Make a report", pause_on=["input-required"])
    done = planner.hire("reporter", "2025", continuation=asked.continuation)
    print(asked.text, done.text, base64.b64decode(done.parts[-1]["raw"]).decode())
`;

test('asks a question, takes the answer from a later call, and returns a file', {
  timeout: 600_000,
}, async (context) => {
  const adk = resolve('.venv/adk/bin/adk');
  needs(context, `google-adk in ${adk}`, existsSync(adk));
  cpSync('test/hiring/adk', here.path('agents'), { recursive: true });
  const server = here.spawn(adk, 'api_server --a2a --host 127.0.0.1 --port 0 --no-reload agents'.split(' '), {
    HOME: here.path(''),
  });
  const node = await here.serve('--org acme.example');
  for (const id of ['planner', 'reporter']) here.key(`${id}.pem`);
  await here.text('register planner --key planner.pem --owner finance');
  const listening = /running on (http\S+)/;
  await expect.poll(() => server.output.stderr, { timeout: 180_000 }).toMatch(listening);
  const upstream = `${listening.exec(server.output.stderr)[1]}/a2a/reporter`;

  await here.text(`register reporter --key reporter.pem --owner finance --agent-card ${upstream}${CARD}`);
  const guard = here.start(`guard --upstream ${upstream} --port 0 --protocol a2a --for reporter --json`);
  await expect.poll(() => guard.output.stdout).toContain('\n');
  await here.text(`update reporter --agent-card ${JSON.parse(guard.output.stdout).url}/a2a/reporter${CARD}`);

  const ask = (...words: string[]) => here.run(['ask', 'reporter', ...words, ...AS]);
  const refused = await ask('Make a report');
  expect(refused.code).toBe(3);
  expect(refused.stderr).toMatch(
    /"reporter\W+reporter-count_invoices\W+Ask-the-user~\w{16}.*--hire reporter/,
  );
  await here.text('grant add planner --hire reporter');

  const first = await ask('Make a report', '--quiet');
  expect(first).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('It said "Which year?"'),
  });
  const [, continuation] = /--continue (\S+)/.exec(first.stderr);
  const second = await ask('2026', '--continue', continuation, '--output', 'out');
  expect(second, second.stderr).toMatchObject({ code: 0, stdout: 'Here is the report.\n' });
  expect(here.read('out/report.csv')).toBe('year,invoices\n2026,12\n');

  const python = here.spawn('python3', ['-c', FROM_PYTHON, node.url], pythonEnvironment(context));
  expect(await python.ended).toMatchObject({
    stderr: '',
    stdout: 'Which year? Here is the report. year,invoices\n2025,12\n\n',
  });
});
