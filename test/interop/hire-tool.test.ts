/** A stock MCP client, as Acme's planner, hires Globex's auditor through `agent-registry mcp`. */
import { Client } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { expect, onTestFinished, test } from 'vitest';
import { toolResultOf } from '../../src/cli/mcp/hire-result.js';
import { systemClock } from '../../src/client/system-clock.js';
import { LIMITS } from '../../src/core/limits.js';
import { MAIN, Workspace } from '../cli/harness.js';
import { startAuditor } from '../client/hire/scene.js';
import { SKILL, type WorkerOptions } from '../client/hire/worker.js';
import { collect, startPair } from '../support/nodes.js';

const here = new Workspace();
const base64 = (text: string) => Buffer.from(text).toString('base64');

async function start(options: WorkerOptions, mode: unknown = 'legacy') {
  // The command signs by the real clock.
  const { acme, globex } = await startPair({ clock: { ...systemClock, advance() {} } });
  here.write('planner.pem', (await acme.register('planner')).toPem());
  const auditor = await startAuditor(globex, 'auditor', options);
  const args = [MAIN, 'mcp', '--url', acme.url, '--as', 'planner', '--key', here.path('planner.pem')];
  const transport = new StdioClientTransport({ command: process.execPath, args, cwd: here.folder });
  const client = new Client({ name: 'test', version: '1' }, { versionNegotiation: { mode } });
  onTestFinished(() => client.close());
  await client.connect(transport);
  const grant = (capabilities = [SKILL]) =>
    globex.admin.grants.add({ to: 'planner@acme.example', capabilities });
  const hire = (input: object, more = {}) =>
    client.callTool({ name: 'hire_agent', arguments: { agent_id: auditor.id, ...input } }, more);
  return { acme, client, transport, auditor, grant, hire };
}

test("finds a partner's agent, reads its refusal, answers its question and gets its files", async () => {
  const work = (job) => {
    if (job.message.parts[0].text !== 'March') return job.start().status('INPUT_REQUIRED', 'Which month?');
    job.start().status('WORKING', 'Half way');
    job.output({ data: { late: 2 } }, { artifactId: 'table' });
    job.output(
      { raw: base64('a,b'), filename: '../late.csv', mediaType: 'text/csv' },
      { artifactId: 'file' },
    );
    return job.finish('Two are late');
  };
  const { client, auditor, grant, hire } = await start({ work });
  const found = await client.callTool({ name: 'find_agents', arguments: { capability: [SKILL] } });
  const [{ agent_id }] = found.structuredContent.agents;
  expect(await hire({ agent_id, message: 'Check' })).toMatchObject({
    isError: true,
    structuredContent: { code: 'forbidden', detail: expect.stringContaining(SKILL) },
  });

  // More rights than a token can name.
  for (const service of ['crm', 'files', 'mail', 'wiki', 'build'])
    await grant(Array.from({ length: 50 }, (_, at) => `${service}:tool_number_${at}`));
  await grant();
  const { structuredContent: asked } = await hire({ agent_id, message: 'Check', data: { year: 2026 } });
  expect(asked).toMatchObject({ state: 'input-required', text: 'Which month?', next: expect.any(String) });

  const progress = [];
  const onprogress = ({ message }) => progress.push(message);
  const done = await hire({ agent_id, message: 'March', continuation: asked.continuation }, { onprogress });
  expect(done.structuredContent).toMatchObject({
    agent_id: 'auditor@globex.example',
    state: 'completed',
    text: 'Two are late',
    data: [{ late: 2 }],
    files: [{ name: '../late.csv', bytes: 3, uri: 'hired:file/1' }],
  });
  expect(done.content).toEqual([
    { type: 'text', text: JSON.stringify(done.structuredContent) },
    { type: 'resource', resource: { uri: 'hired:file/1', mimeType: 'text/csv', text: 'a,b' } },
  ]);
  expect(progress).toContain('auditor@globex.example: working: Half way');
  const [first, second] = auditor.jobs.map(({ message }) => message);
  expect([first.parts, second.taskId]).toEqual([[{ text: 'Check' }, { data: { year: 2026 } }], first.taskId]);
});

test('reports failures and goes on, and cancels the work when the call is cancelled or the process is stopped', async () => {
  const { acme, transport, auditor, grant, hire } = await start({}, { pin: '2026-07-28' });
  await grant();
  await expect(hire({ message: 'x'.repeat(LIMITS.mcpLineBytes) })).rejects.toThrow(/body_too_large/);
  expect((await hire({})).structuredContent.detail).toContain('"message"');
  const failing = hire({ message: 'Check' });
  (await auditor.job(0)).status('FAILED', 'No ledger');
  expect(await failing).toMatchObject({
    isError: true,
    structuredContent: { code: 'task_failed', detail: expect.stringContaining('No ledger') },
  });

  const cancelling = new AbortController();
  const stops = [() => cancelling.abort(), () => process.kill(transport.pid, 'SIGTERM')];
  for (const [at, stop] of stops.entries()) {
    const onprogress = ({ message }) => message.endsWith('working') && stop();
    await expect(hire({ message: 'Check' }, { onprogress, signal: [cancelling.signal][at] })).rejects.toThrow(
      [/abort/i, /closed/i][at],
    );
    await expect.poll(() => auditor.jobs[at + 1].isCancelled).toBe(true);
  }
  const statuses = async () => (await collect(acme.admin.delegations.list())).map(({ status }) => status);
  await expect.poll(statuses).toEqual(['revoked', 'revoked', 'revoked']);
});

test('an answer that is too large says what it leaves out', () => {
  const resultWith = (text: string, parts: object[]) =>
    toolResultOf({ state: 'completed', text, parts, message: { text }, moved_from: [], notices: [] });
  const long = resultWith(`x${'😀'.repeat(LIMITS.hireToolTextBytes)}`, []).structuredContent;
  expect(long.text).toBe(`x${'😀'.repeat(LIMITS.hireToolTextBytes / 4 - 1)}`);
  expect(long.warning).toContain('cut short');

  const { content, structuredContent } = resultWith('', [
    { data: 'x'.repeat(LIMITS.hireToolTextBytes) },
    { raw: base64('x'.repeat(LIMITS.hireToolFileBytes + 1)), filename: 'large.bin' },
    { raw: 'AAAA', mediaType: 'image/png' },
    { raw: '/w==', mediaType: 'text/plain' },
    { url: 'https://files.globex.example/report' },
  ]);
  expect(structuredContent).toMatchObject({
    warning: expect.stringContaining('2 of its files and data are left out'),
    files: [{ name: 'large.bin', left_out: true }, { bytes: 3 }, { bytes: 1 }, { url: expect.any(String) }],
  });
  expect(content.slice(1)).toMatchObject([{ type: 'image', data: 'AAAA' }, { resource: { blob: '/w==' } }]);
});

test('--as needs --key', async () => {
  expect(await here.run('mcp --as planner')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('together'),
  });
});
