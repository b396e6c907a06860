import { execFile, spawnSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { blocksOf } from '../docs/markdown.js';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { serve } from '../support/process.js';
import { startRelayedPair } from '../support/relay.js';

const run = promisify(execFile);

it.for([
  ['with the feed', true],
  ['with the feed cut off', false],
])(
  "the spec's check_agent_allowed follows a partner's revocation within one lease, %s",
  async ([, feed], context) => {
    needs(context, 'python3 with requests', spawnSync('python3', ['-c', 'import requests']).status === 0);
    const { acme, globex, clock } = await startRelayedPair({ feed });
    const check = async () => {
      const python = run('python3', ['test/node/check_agent_allowed.py', acme.url]);
      python.child.stdin.end('deploy-bot@globex.example\n');
      return (await python).stdout.trim();
    };
    await globex.register('deploy-bot');
    expect(await check()).toBe("(True, 'Agent allowed')");
    await globex.admin.revoke('deploy-bot');
    clock.advance(30_000);
    expect(await check()).toBe("(False, 'Agent status: revoked')");
  },
);

it('the commands in docs/api.md work with openssl, jq and curl alone', async (context) => {
  const [bin, cwd] = [tempFolder(), tempFolder()];
  for (const name of ['openssl', 'jq', 'curl', 'sh'])
    symlinkSync(needs(context, name, findProgram(name)), join(bin, name));
  const node = await serve('acme.example', [], join(cwd, 'data'));
  const script = blocksOf(readFileSync('docs/api.md', 'utf8'))
    .filter((block) => block.language === 'sh' && block.text.includes('body.json'))
    .map((block) => block.text)
    .join('\n');

  await run(join(bin, 'sh'), ['-euc', script.replace('http://127.0.0.1:7420', node.url)], {
    cwd,
    env: { PATH: bin },
  });
  expect(await node.admin.get('deploy-bot')).toMatchObject({
    status: 'active',
    revision: 2,
    capabilities: ['deploy:staging'],
  });
});
