/** `ask`, and the host's commands in docs/hiring.md, with real processes. */
import { beforeAll, expect, test } from 'vitest';
import { work as wayward } from '../client/hire/ways.js';
import { SKILL, startWorker, type WorkerOptions } from '../client/hire/worker.js';
import { MAIN, Workspace } from './harness.js';

const here = new Workspace();
const ask = (agent: string, text: string, ...flags: string[]) => [
  'ask',
  agent,
  text,
  '--as',
  'planner',
  '--key',
  'planner.pem',
  ...flags,
];

beforeAll(async () => {
  await here.serve('--org acme.example');
  here.key('planner.pem');
  await here.text('register planner --key planner.pem --owner finance');
});

async function host(id: string, options?: WorkerOptions) {
  const worker = await startWorker(options);
  here.key(`${id}.pem`);
  await here.text(
    `register ${id} --key ${id}.pem --owner finance --agent-card ${worker.url}/.well-known/agent-card.json`,
  );
  const { output } = here.start(`guard --upstream ${worker.url} --port 0 --protocol a2a --for ${id} --json`);
  await expect.poll(() => output.stdout).toContain('\n');
  await here.text(`update ${id} --agent-card ${JSON.parse(output.stdout).url}/.well-known/agent-card.json`);
  return worker;
}

test("is refused, then prints progress and the result, and an agent's controls as text", async () => {
  const work = (job) =>
    job
      .start()
      .status('WORKING', 'Half\nway\x1b[2J')
      .output({ data: { n: 2 } }, { artifactId: 'table' })
      .finish(`${job.message.parts[0].text}\r\n\tis \x1b]0;fine\x07\r.`);
  await host('auditor', { work });
  expect(await here.run(ask('auditor', 'March'))).toMatchObject({ code: 3, stdout: '' });
  await here.text(`grant add planner --capability ${SKILL}`);

  const { code, stdout, stderr } = await here.run(ask('auditor', '-'), { input: 'March' });
  expect({ code, stdout }).toEqual({
    code: 0,
    stdout: 'March\n\tis \\u001b]0;fine\\u0007\\u000d.\n{"n":2}\n',
  });
  expect(stderr).toMatch(
    /^Asking auditor@acme.example, as the task dlg_.*working: Half\\u000away\\u001b\[2J\n.*completed\n$/s,
  );

  const exact = await here.run(ask('auditor', 'May', '--json'));
  expect(JSON.parse(exact.stdout).text).toBe('May\r\n\tis \x1b]0;fine\x07\r.');
  expect(
    exact.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).type),
  ).toContain('output');
});

test('takes answers from flags and from a terminal, and says when a result is empty', async () => {
  await host('curious', { work: wayward });
  await here.text('grant add planner --hire curious');
  expect(await here.run(ask('curious', 'ask', '--reply', 'nothing', '--quiet'))).toEqual({
    code: 0,
    stdout: '',
    stderr: 'warning: curious@acme.example completed the work, but its result is empty.\n',
  });

  const command = [process.execPath, MAIN, ...ask('curious', 'pay', '--quiet')].join(' ');
  const { child, output, ended } = here.spawn('script', [
    '--quiet',
    '--return',
    '--command',
    command,
    '/dev/null',
  ]);
  await expect.poll(() => output.stdout).toMatch(/Pay 40\?.*Your answer/s);
  child.stdin.write('yes\n');
  expect(await ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/Draft\s+true/) });
});

test('Ctrl-C cancels the work, and a failure has its own exit code', async () => {
  const worker = await host('slow');
  await here.text(`grant add planner --capability ${SKILL}`);
  const asking = here.start(ask('slow', 'March'));
  await expect.poll(() => asking.output.stderr).toContain('working');
  asking.child.kill('SIGINT');
  expect([(await asking.ended).code, worker.jobs[0].isCancelled]).toEqual([130, true]);
  expect((await here.json('delegation list --subject slow')).delegations).toMatchObject([
    { status: 'revoked' },
  ]);

  const failing = here.run(ask('slow', 'May', '--quiet'));
  (await worker.job(1)).status('FAILED', 'No ledger');
  expect(await failing).toEqual({
    code: 1,
    stdout: '',
    stderr: 'error: slow@acme.example left the work as failed. It said "No ledger" (task_failed)\n',
  });
});
