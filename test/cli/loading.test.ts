import { readdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { Workspace } from './harness.js';

const here = new Workspace();

async function commandsFor(...args: string[]): Promise<string[]> {
  return (await createProgram(args)).commands.map((command) => command.name());
}

test('each file in commands/ holds the one command that it is named after', async () => {
  const names = readdirSync('src/cli/commands').map((file) => file.replace(/\.ts$/, ''));
  expect((await commandsFor()).sort()).toEqual(names.sort());
  for (const name of names) expect(await commandsFor(name)).toEqual([name]);
});

test("a global option's value is not taken for the command", async () => {
  expect(await commandsFor('--data', 'serve', '--json', 'get', 'list')).toEqual(['get']);
});

test('the help, and the suggestion for a misspelt command, know every command', async () => {
  expect(await commandsFor('help', 'get')).toEqual(await commandsFor());
  expect((await here.run('regster')).stderr).toContain('Did you mean register?');
});

test('keygen loads no other command, and neither the client nor the schemas', async () => {
  here.write(
    'hooks.mjs',
    `import { appendFileSync } from 'node:fs';
    export function load(url, context, next) {
      appendFileSync('loaded', url + '\\n');
      return next(url, context);
    }`,
  );
  here.write('trace.mjs', "(await import('node:module')).register('./hooks.mjs', import.meta.url);");
  const env = { NODE_OPTIONS: `--import ${pathToFileURL(here.path('trace.mjs'))}` };
  expect((await here.run('keygen bot.pem', { env })).code).toBe(0);
  expect(here.read('loaded').match(/dist\/(cli\/commands|client)\/.*|node_modules\/zod\//g)).toEqual([
    // One small file, which reads variables for every command.
    'dist/client/environment.js',
    'dist/cli/commands/keygen.js',
  ]);
});
