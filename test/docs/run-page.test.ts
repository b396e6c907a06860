/** A runner that passed everything would let every page go stale unnoticed. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tempFolder } from '../support/nodes.js';
import { runPage } from './run-page.js';

const FENCE = '```';
const block = (info: string, ...lines: string[]) => [FENCE + info, ...lines, FENCE, ''].join('\n');

function page(...blocks: string[]): string {
  const path = join(tempFolder(), 'page.md');
  writeFileSync(path, blocks.join('\n'));
  return path;
}

test('blocks share a shell and saved files, and get nothing from the caller', async () => {
  vi.stubEnv('AGENT_REGISTRY_URL', 'http://127.0.0.1:1');
  onTestFinished(() => void vi.unstubAllEnvs());
  const path = page(
    block('yaml file=conf/port.yaml', 'port: 7421'),
    block('sh', "name='a b'"),
    block('sh skip', 'false'),
    block('sh', 'echo "$name[$AGENT_REGISTRY_URL]" >&2', 'cat conf/port.yaml'),
    block('text', '…', 'a …[]', '…', 'port: 7421'),
    block('sh exit=3', '(exit 3)'),
  );
  const { outputs, ports } = await runPage(path, { ports: [7421] });
  expect(ports[7421]).not.toBe(7421);
  expect(outputs).toEqual(['', `a b[]\nport: ${ports[7421]}\n`, '']);
});

test.each([
  ['other output', [block('sh', 'echo abc'), block('text', 'a.c')], 'but the page says'],
  ['a further line', [block('sh', 'echo a; echo b'), block('text', 'a…')], 'but the page says'],
  ['a failure before the last command', [block('sh', 'false', 'true')], 'exited with 1, not 0'],
  ['a failure in a pipe', [block('sh', 'a=$(false | cat)')], 'exited with 1, not 0'],
  ['a success where the page fails', [block('sh exit=1', 'true')], 'exited with 0, not 1'],
  ['a block that ends the shell', [block('sh', 'exit')], 'ended the shell'],
  ['a server that stops', [block('sh background', 'false'), block('text', 'up')], 'should keep running'],
])('a page fails on %s', async (_, blocks, message) => {
  await expect(runPage(page(...blocks))).rejects.toThrow(new RegExp(`page.md:1\n.*${message}`, 's'));
});
