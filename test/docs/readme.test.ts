import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Client, PrivateKeyJwtProvider, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { expect, onTestFinished, test } from 'vitest';
import { parsePrivateKey } from '../../src/client/index.js';
import { tempFolder } from '../support/nodes.js';
import { offlineNpx, runPage } from './run-page.js';

/** What the reader has by then: a clone, and a running node. */
const BEFORE = `
~~~sh
mkdir docs; echo 'A page' > docs/page.md; ln -s '${resolve('examples')}' .
~~~

~~~sh background
agent-registry serve --port 7420 --log-level warn
~~~

~~~text
agent-registry is listening at http://127.0.0.1:7420
…
~~~
`.replaceAll('~~~', '```');

test("the README's one command guards the official filesystem server", async () => {
  const page = join(tempFolder(), 'page.md');
  writeFileSync(page, BEFORE + /\n## Guarding a service.*?\n## /s.exec(readFileSync('README.md', 'utf8'))[0]);
  const { folder, ports } = await runPage(page, { ports: [7420, 8080], programs: [offlineNpx()] });

  const key = parsePrivateKey(readFileSync(join(folder, 'reader.pem')));
  const authProvider = new PrivateKeyJwtProvider({
    clientId: 'reader@localhost',
    privateKey: key.toKeyObject().export({ format: 'jwk' }),
    algorithm: 'EdDSA',
    expectedIssuer: `http://127.0.0.1:${ports[7420]}`,
  });
  const client = new Client({ name: 'reader', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(
    new StreamableHTTPClientTransport(new URL(`http://127.0.0.1:${ports[8080]}/mcp`), { authProvider }),
  );
  const use = async (name: string, path: string) =>
    (await client.callTool({ name, arguments: { path: join(folder, path), content: '' } })).content[0].text;
  expect(await use('read_text_file', 'docs/page.md')).toBe('A page\n');
  expect(await use('read_text_file', 'guard.token')).toMatch(/^Refused/);
  expect(await use('write_file', 'docs/page.md')).toMatch(/^Refused/);
});
