import { execFile } from 'node:child_process';
import { expect, it } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { pythonEnvironment } from './python.js';

const here = new Workspace();
/** The Python tests start many nodes and guards. */
const timeout = 400_000;

function run(command: string, args: string[], env: NodeJS.ProcessEnv) {
  return new Promise<{ failed: boolean; output: string }>((resolve) =>
    execFile(command, args, { env, timeout }, (error, stdout, stderr) =>
      resolve({ failed: Boolean(error), output: stdout + stderr }),
    ),
  );
}

it("passes the Python client's own tests", { timeout }, async (context) => {
  const args = ['-m', 'pytest', '-q', '-p', 'no:cacheprovider', 'clients/python'];
  const { failed, output } = await run('python3', args, pythonEnvironment(context));
  expect(failed, output).toBe(false);
});

it('runs the handover example: Python delegates, Globex revokes, and a replacement finishes', async (context) => {
  const env = pythonEnvironment(context);
  expect(await run('node_modules/.bin/tsc', ['-p', 'examples'], env)).toEqual({ failed: false, output: '' });
  const example = ['examples/dist/handover/run.js'];
  here.write('broken/agent_registry.py', 'raise ModuleNotFoundError');
  for (const lacking of [{ PATH: here.folder }, { PYTHONPATH: here.path('broken') }]) {
    expect(await run(process.execPath, example, { ...env, ...lacking })).toEqual({
      failed: true,
      output: expect.stringMatching(/^This example needs .* pip install \.\/clients\/python\n$/),
    });
  }
  const { failed, output } = await run(process.execPath, example, env);
  expect(failed, output).toBe(false);
  expect(output).toMatch(
    /(delegates \w+ to deploy-bot@globex.*){3}calls Acme: 204.*pending_tasks_reassigned: 3\n.*calls again: 403/s,
  );
  for (const app of ['api', 'web', 'worker']) {
    expect(output).toContain(`deploy-bot-2@globex.example deploys ${app}`);
    expect(output).toContain(`sees ${app} completed by deploy-bot-2@globex.example`);
  }
});
