import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { TestStream } from '../calls/reporting.js';
import { drop, tamper } from '../calls/tampering.js';
import { ManualClock } from '../support/clock.js';
import { pair, startNode } from '../support/nodes.js';
import { Workspace } from './harness.js';

const here = new Workspace();

test("one command saves what an agent did at a partner, which verifies offline and shows up the host's deletion", async () => {
  const clock = new ManualClock(Date.now());
  const [acme, globex] = [
    await startNode('acme.example', { clock }),
    await startNode('globex.example', { clock }),
  ];
  await pair(acme, globex);
  const resources = ['/srv/secret\u202etxt', '/srv/notes'];
  await new TestStream(globex).report(
    resources.map((path) => ({ agent: 'planner@acme.example', resources: [path] })),
  );
  const atAcme = `--url ${acme.url} --token ${acme.token}`;
  expect(await here.run(`calls --org globex.example --evidence saved.jsonl ${atAcme}`)).toMatchObject({
    code: 6,
    stderr: expect.stringMatching(/No evidence was saved.*does not share/),
  });

  await here.text(`peer update acme.example --share-calls --url ${globex.url} --token ${globex.token}`);
  const save = `calls --agent planner --org * --evidence saved.jsonl ${atAcme}`;
  const saving = await here.run(save);
  expect(saving).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/files at globex.example.*secret\\u202etxt/),
  });
  const [verify] = /audit verify .*/.exec(saving.stderr);
  expect(verify).toBe(`audit verify --calls saved.jsonl --fingerprint ${globex.node.fingerprint}`);
  expect(statSync(here.path('saved.jsonl')).mode & 0o077).toBe(0);
  expect((await here.run(save)).code).toBe(5);

  await tamper(globex, drop(0));
  expect(await here.run(`${verify} --recheck ${atAcme}`)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/TAMPERED: dropped: 1 record \(\w+-0\)/),
  });

  await Promise.all([acme.stop(), globex.stop()]);
  const saved = here.read('saved.jsonl');
  expect(saved).not.toContain('\u202e');
  const check = (input: string, pin = globex.node.fingerprint) =>
    here.run(`audit verify --calls - --fingerprint ${pin}`, { input });
  expect(await check(`\ufeff${saved.replaceAll('\n', '\r\n')}\r\n`)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /^The evidence holds: 2 records.*Not checked: that a host recorded every call/s,
    ),
  });
  for (const [input, cause, pin] of [
    [saved.replace('/srv/notes', '/srv/other'), /at line 6\. The record .* not as it was sealed/],
    [saved, /records of globex.example/, acme.node.fingerprint],
    ['', /is empty/],
  ])
    expect(await check(input, pin)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(cause),
    });
});
