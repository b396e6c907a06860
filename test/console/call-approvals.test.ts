/** The official clients call the official filesystem server, as a command behind a guard, and people decide. */
import { existsSync, mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { Client, PrivateKeyJwtProvider, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { PrivateKeyJwtProvider as ProviderV1 } from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client as ClientV1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as TransportV1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, it, onTestFinished } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { startProvider, trust } from '../support/sign-in-provider.js';
import { follow, inspect, openConsole, press, sees, startLiveNode } from './browser.js';

const INFO = { name: 'test', version: '1' };
const SERVER = resolve('node_modules/@modelcontextprotocol/server-filesystem/dist/index.js');
const here = new Workspace();

it('holds a call until a person approves it in the browser, and runs no other', async (context) => {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const provider = await startProvider(node.url);
  await trust(node, { ...provider.entry, people: { name: 'preferred_username' } });
  const key = await node.register('planner');
  const site = { url: node.url, token: undefined, issuer: provider.url };
  const page = await openConsole(context, site, '', /Failed to load resource/);
  const at = `--url ${node.url} --token=${node.token}`;
  await node.admin.grants.add({
    to: 'planner',
    capabilities: ['files:write_file'],
    approvers: ['visitor-1'],
  });
  mkdirSync(here.path('files'));
  const { token } = await node.admin.tokens.create('files', 'guard');
  const { output } = here.start(
    `guard --url ${node.url} --token=${token} --port 0 --protocol mcp --capability files --refusals results --approval-wait 3m -- ${process.execPath} ${SERVER} files`,
  );
  await expect.poll(() => output.stdout + output.stderr).toMatch(/listening at/);
  const url = new URL(`${/listening at (\S+)/.exec(output.stdout)[1]}/mcp`);
  const privateKey = key.toKeyObject().export({ format: 'jwk' });
  const credentials = { clientId: 'planner', privateKey, algorithm: 'EdDSA', expectedIssuer: node.url };
  const [client, older] = [new Client(INFO), new ClientV1(INFO)];
  onTestFinished(() => Promise.all([client.close(), older.close()]));
  await client.connect(
    new StreamableHTTPClientTransport(url, { authProvider: new PrivateKeyJwtProvider(credentials) }),
  );
  await older.connect(new TransportV1(url, { authProvider: new ProviderV1(credentials) }));
  const writing = (name: string, content: string) => ({
    name: 'write_file',
    arguments: { path: here.path(`files/${name}`), content },
  });

  await press(page, 'Sign in with staff');
  await press(page, 'visitor-1');
  await sees(page, /Role: none.*What acts for you/s);
  const progress = [];
  const content = '<b>Pay</b> \u202e001\u200b\nnow';
  const first = client.callTool(writing('plan.txt', content), {
    onprogress: ({ message }) => progress.push(message),
    resetTimeoutOnProgress: true,
  });
  await sees(
    page,
    /Waiting calls.*planner@acme\.example.*write_file.*"<b>Pay<\/b> \\u202e001\\u200b\\nnow"/s,
  );
  const second = older.callTool(writing('other.txt', 'x'.repeat(300)), undefined, { timeout: 170_000 });
  await sees(page, /plan\.txt.*other\.txt/s);
  await inspect(page, 'waiting-calls');
  await follow(page, 'Approve or deny…');
  await sees(page, /A call to approve.*plan\.txt/s);
  await inspect(page, 'waiting-call');
  expect(existsSync(here.path('files/plan.txt'))).toBe(false);
  await press(page, 'Approve');
  expect((await first).isError).toBeUndefined();
  expect(here.read('files/plan.txt')).toBe(content);
  expect(progress[0]).toContain(page.url());
  await sees(page, /by you.*given to the call/s);
  expect(await page.getByText('plan.txt').count()).toBe(0);

  const listed = await here.text(`approval list --calls ${at}`);
  expect(listed).toMatch(/Tool +"write_file".*Arguments\n {2}path: ".*other\.txt"\n {2}content: "x{300}"/s);
  const [id] = /cap_\w+/.exec(listed);
  expect((await here.run(`approval approve ${id} ${at}`)).stderr).toMatch(
    /not one of the approvers.*visitor-1/,
  );
  await here.text(`approval deny ${id} --reason Unplanned ${at}`);
  expect(await second).toMatchObject({
    isError: true,
    content: [{ text: expect.stringMatching(/denied.*Unplanned/) }],
  });
  expect(existsSync(here.path('files/other.txt'))).toBe(false);
  expect(await here.text(`calls --verdict allowed ${at}`)).toMatch(/allowed by visitor-1.*write_file/);
});
