import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FIXED_VARIABLES, isolate } from './environment.js';
import { findProgram, needs } from './needs.js';
import { tempFolder } from './nodes.js';

test("the caller's settings are dropped, and those for the tests are kept", () => {
  const kept = { PATH: '/bin', CI: 'true', AGENT_REGISTRY_TEST_SEED: '7' };
  const dropped = 'AGENT_REGISTRY_URL https_proxy LANG LC_ALL LC_TIME TZ BASH_ENV ENV NO_COLOR FORCE_COLOR';
  const environment = { ...kept, ...Object.fromEntries(dropped.split(' ').map((name) => [name, 'theirs'])) };
  isolate(environment);
  expect(environment).toEqual({ ...kept, ...FIXED_VARIABLES });
});

test('a test runs in that environment, with its locale and time zone', () => {
  const isolated = { ...process.env };
  isolate(isolated);
  expect({ ...process.env }).toEqual(isolated);
  expect([(1234.5).toLocaleString(), new Date(0).getHours()]).toEqual(['1,234.5', 0]);
});

test('a bash that a test starts reads no bashrc', (context) => {
  const bash = needs(context, 'bash', findProgram('bash'));
  const HOME = tempFolder();
  writeFileSync(join(HOME, '.bashrc'), 'echo bashrc');
  const result = spawnSync(bash, ['-uc', 'echo command'], {
    env: { ...process.env, HOME },
    encoding: 'utf8',
  });
  expect(result).toMatchObject({ stdout: 'command\n', stderr: '' });
});
