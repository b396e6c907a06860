import { execFile, spawnSync } from 'node:child_process';
import { createPublicKey, verify } from 'node:crypto';
import { once } from 'node:events';
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { parseRetryAfter } from '../../src/core/time/retry-after.js';
import { blocksOf } from '../docs/markdown.js';
import { inTime } from '../federation/scenes.js';
import { ManualClock } from '../support/clock.js';
import { needs, venvEnvironment } from '../support/needs.js';
import { collect, outcome, startNode, tempFolder } from '../support/nodes.js';
import { startWithBot, verdict } from './cast.js';

async function take(stream, count: number) {
  const taken = [];
  for await (const event of stream) if (taken.push(event) === count) break;
  return taken;
}

describe('the event stream', () => {
  it('resumes after a restart with nothing lost, though it had carried no event', async () => {
    const { node, admin, anyone } = await startWithBot();
    const first = await anyone.events();
    await node.restart();
    expect(await collect(first)).toEqual([]);
    await admin.suspend('bot');
    const second = await anyone.events({ after: first.after });
    await admin.revoke('bot');
    expect(await take(second, 2)).toMatchObject([
      { seq: 4, type: 'suspend' },
      { seq: 5, type: 'revoke', previous_status: 'suspended' },
    ]);
  });

  it('puts Last-Event-ID before the query, and refuses one beyond the log', async () => {
    const { node } = await startWithBot();
    expect(verdict(await node.http('GET', '/v1/events', { headers: { 'last-event-id': '4' } }))).toBe(
      '400 invalid_request',
    );
    const response = await fetch(`${node.url}/v1/events?after=0`, { headers: { 'last-event-id': '2' } });
    let text = '';
    for await (const chunk of response.body) {
      text += Buffer.from(chunk);
      if (text.endsWith('}\n\n')) break;
    }
    expect(text).toMatch(/^id: 2\n\nid: 3\ndata: \{"seq":3,.*"type":"register".*\}\n\n$/);
  });

  it('ends with its token, and shows nothing after that', async () => {
    const { node, admin } = await startWithBot({ reads: 'token' });
    const stream = await node.client(await admin.tokens.create('watcher', 'reader')).events();
    await admin.tokens.revoke('watcher');
    await admin.revoke('bot');
    expect(await collect(stream)).toEqual([]);
  });
});

/** Answers with `status`, or never if that is 0. */
async function startReceiver(status = 204) {
  const receiver = {
    url: '',
    status,
    headers: {},
    got: [],
    types: () => receiver.got.map(({ body }) => JSON.parse(body).type),
  };
  const server = createServer(async (request, response) => {
    receiver.got.push({ headers: request.headers, body: Buffer.concat(await request.toArray()).toString() });
    if (receiver.status) response.writeHead(receiver.status, receiver.headers).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(receiver, { url: `http://127.0.0.1:${server.address().port}/hook` });
}

const documented = (name: string) =>
  blocksOf(readFileSync('docs/audit.md', 'utf8')).find(({ text }) => text.includes(name)).text;

/** The receiver's check, as the manual prints it. */
function documentedCheck() {
  const source = /export (function .*)/s.exec(documented('isAuthentic'))[1];
  return new Function('createPublicKey', 'verify', `return ${source}`)(createPublicKey, verify);
}

describe('a webhook', () => {
  it("gets what it asked for, signed as the manual's receiver expects", async () => {
    const { admin, anyone, key, clock } = await startWithBot();
    const receiver = await startReceiver();
    const { public_keys } = await admin.webhooks.add({ url: receiver.url, events: ['alerts', 'rev*'] });
    await anyone.update('bot', { tags: [] }, { key });
    await anyone.setCapabilities('bot', { capabilities: ['x'] }, { key });
    await admin.revoke('bot');
    await expect.poll(receiver.types).toEqual(['approval.request', 'revoke']);
    const [{ headers, body }, isAuthentic] = [receiver.got[1], documentedCheck()];
    expect(isAuthentic(headers, body, public_keys, clock.now())).toBe(true);
    expect(isAuthentic(headers, body.replace('bot', 'bat'), public_keys, clock.now())).toBe(false);
    expect(isAuthentic(headers, body, public_keys, clock.now() + 301_000)).toBe(false);
    expect(isAuthentic({}, body, public_keys, clock.now())).toBe(false);

    // Release 1's manual split at commas alone, and receivers copied it.
    const [version, signature] = headers['webhook-signature'].split(',');
    const asRead = `${version},${Buffer.from(signature, 'base64').toString('base64')}`;
    expect(asRead).toBe(headers['webhook-signature'].split(' ')[0]);
  });

  it("passes the official Python library's check, as the manual prints it", async (context) => {
    const env = venvEnvironment();
    const { status } = spawnSync('python3', ['-c', 'import standardwebhooks, cryptography'], { env });
    needs(context, "Python with `pip install 'standardwebhooks[asymmetric]==1.4.2'`", status === 0);
    // The library reads the real clock, and allows five minutes.
    const { admin } = await startWithBot({ clock: new ManualClock(Date.now()) });
    const receiver = await startReceiver();
    const { id, public_keys } = await admin.webhooks.add({ url: receiver.url });
    await admin.revoke('bot', { reason: 'déjà vu 😀' });
    await expect.poll(receiver.types).toEqual(['revoke']);
    const [{ headers, body }] = receiver.got;
    const cases = [
      [id, public_keys, headers, body],
      [id, public_keys, headers, body.replace('bot', 'bat')],
      ['wh_another', public_keys, headers, body],
    ];
    const program = `${documented('read_delivery')}
import json, sys
for case in json.loads(sys.argv[1]):
    try:
        print(read_delivery(*case)["type"])
    except Exception as error:
        print(type(error).__name__)`;
    const { stdout } = await promisify(execFile)('python3', ['-c', program, JSON.stringify(cases)], { env });
    expect(stdout).toBe('revoke\nWebhookVerificationError\nWebhookVerificationError\n');
  });

  it('that answers 410 is sent nothing more, after a restart either', async () => {
    const { node, admin, clock } = await startWithBot();
    const [gone, failing] = [await startReceiver(410), await startReceiver(404)];
    const { id, next_seq } = await admin.webhooks.add({ url: gone.url, events: ['suspend', 'revoke'] });
    await admin.webhooks.add({ url: failing.url, events: ['suspend'] });
    await admin.suspend('bot');
    const hook = async () => (await collect(admin.webhooks.list())).find((hook) => hook.id === id);
    const disabled_at = new Date(clock.now()).toISOString();
    await expect
      .poll(hook)
      .toMatchObject({ disabled_at, next_seq, last_error: expect.stringContaining('410') });
    await admin.revoke('bot');
    // The other webhook's retries show that time enough has passed.
    await inTime(clock, () => failing.got.length, 100).toBeGreaterThanOrEqual(3);
    await node.restart();
    const before = failing.got.length;
    await inTime(clock, () => failing.got.length, 100).toBeGreaterThanOrEqual(before + 2);
    expect(gone.types()).toEqual(['suspend']);
  });

  it.each([
    [429, '120', 120_000],
    [503, 'Tue, 26 May 2026 12:10:00 GMT', 600_000],
    [429, '9'.repeat(400), LIMITS.webhookRetryAfterMs],
  ])(
    'that answers %i with Retry-After is left alone for that long, across a restart',
    async (status, header, ms) => {
      const { node, admin, clock } = await startWithBot();
      const receiver = Object.assign(await startReceiver(status), { headers: { 'retry-after': header } });
      await admin.webhooks.add({ url: receiver.url });
      await admin.suspend('bot');
      const hooks = () => collect(admin.webhooks.list());
      const end = clock.now() + ms;
      await expect.poll(hooks).toMatchObject([{ retry_at: new Date(end).toISOString() }]);
      receiver.status = 204;
      await node.stop();
      clock.advance(ms - 5000);
      await node.start();
      await inTime(clock, () => receiver.got.length, 100).toBeGreaterThan(1);
      expect(receiver.got[1].headers['webhook-timestamp'] * 1000).toBeGreaterThanOrEqual(end);
      await inTime(clock, hooks).toMatchObject([{ retry_at: null, last_error: null }]);
    },
  );

  it('reads Retry-After as seconds or any HTTP date, and nothing else', () => {
    const now = Date.parse('2026-11-06T08:49:00Z');
    const read = (text: string) => parseRetryAfter(text, now);
    const later = [
      ' 37 ',
      'Fri, 06 Nov 2026 08:49:37 GMT',
      'Friday, 06-Nov-26 08:49:37 GMT',
      'Fri Nov  6 08:49:37 2026',
    ];
    expect(later.map(read)).toEqual(later.map(() => 37_000));
    const others = [
      '',
      '0',
      '-5',
      '1e9',
      'soon 2099',
      'Fri, 99 Nov 2026 08:49:37 GMT',
      'Fri, 06 Nov 2026 08:48:00 GMT',
    ];
    expect(others.map(read)).toEqual(others.map(() => 0));
  });

  it('is retried in order, with doubling waits, across a restart', async () => {
    const { node, admin, clock } = await startWithBot();
    const receiver = await startReceiver(500);
    // The sweep also waits a second, so it is told apart by its exact length.
    const waits: number[] = [];
    const after = clock.after.bind(clock);
    clock.after = (ms, callback) => {
      if (!Number.isInteger(ms)) waits.push(ms);
      return after(ms, callback);
    };
    await admin.webhooks.add({ url: receiver.url });
    await admin.suspend('bot');
    await admin.unsuspend('bot');
    for (const [at, most] of [1000, 2000, 4000].entries()) {
      await expect.poll(() => waits.length).toBe(at + 1);
      expect([receiver.got.length, waits[at] > most / 2, waits[at] < most]).toEqual([at + 1, true, true]);
      if (at < 2) clock.advance(most);
    }
    expect(await collect(admin.webhooks.list())).toMatchObject([
      { last_error: expect.stringContaining('HTTP 500') },
    ]);
    await node.stop();
    receiver.status = 204;
    await node.start();
    await expect
      .poll(() => collect(admin.webhooks.list()))
      .toMatchObject([{ last_error: null, next_seq: 7 }]);
    expect(receiver.types()).toEqual(['suspend', 'suspend', 'suspend', 'suspend', 'unsuspend']);
    expect(new Set(receiver.got.map(({ headers }) => headers['webhook-id'])).size).toBe(2);
  });

  it('that hangs times out and delays no other; once removed it gets nothing', async () => {
    const { admin, clock } = await startWithBot();
    const [hung, healthy] = [await startReceiver(0), await startReceiver()];
    const { id } = await admin.webhooks.add({ url: hung.url, events: ['suspend', 'revoke'] });
    await admin.webhooks.add({ url: healthy.url, events: ['suspend', 'revoke'] });
    await admin.suspend('bot');
    const hooks = () => collect(admin.webhooks.list());
    await expect
      .poll(async () => [hung.types(), (await hooks()).some((hook) => hook.next_seq === 7)])
      .toEqual([['suspend'], true]);
    clock.advance(LIMITS.webhookMs);
    await expect
      .poll(async () => (await hooks()).find((hook) => hook.id === id).last_error)
      .toContain('in time');
    await admin.webhooks.remove(id);
    clock.advance(LIMITS.webhookBackoffMs);
    await admin.revoke('bot');
    await expect.poll(healthy.types).toEqual(['suspend', 'revoke']);
    expect(hung.types()).toEqual(['suspend']);
  });

  it('cannot name an event that does not exist, nor pass the limit in a rush', async () => {
    const { admin } = await startWithBot();
    const { url } = await startReceiver();
    const add = (name: string) => outcome(admin.webhooks.add({ url, events: [name] }));
    for (const name of ['revoked', 'alert', '', 'peers.*']) expect(await add(name)).toBe('invalid_request');
    const results = await Promise.all(Array.from({ length: 40 }, () => add('revoke')));
    expect(results.sort()).toEqual([...Array(8).fill('limit_reached'), ...Array(32).fill('ok')]);
  });
});

describe("a webhook's headers_file", () => {
  /** Writes a Secret's volume as Kubernetes does: the file is a link through a link, which is then moved. */
  function mount(folder: string, version: string, text: string | Buffer) {
    mkdirSync(join(folder, version));
    writeFileSync(join(folder, version, 'siem'), text);
    symlinkSync(version, join(folder, '..next'));
    renameSync(join(folder, '..next'), join(folder, '..data'));
    if (!readdirSync(folder).includes('siem')) symlinkSync('..data/siem', join(folder, 'siem'));
  }

  it('is sent as it is at each delivery, which waits while it is missing or bad', async () => {
    const secrets = tempFolder();
    mount(secrets, '..1', Buffer.from('\uFEFF# SIEM\r\nAuthorization: Splunk key-one \r\n\r\n', 'utf16le'));
    const { node, admin, clock } = await startWithBot({ secrets });
    const receiver = await startReceiver();
    const hook = await admin.webhooks.add({ url: receiver.url, headers_file: 'siem' });
    expect(hook).toMatchObject({ url: receiver.url, headers_file: 'siem' });
    const keys = () => receiver.got.map(({ headers }) => headers.authorization);
    const lastError = async () => (await collect(admin.webhooks.list()))[0].last_error ?? '';
    await admin.suspend('bot');
    await expect.poll(keys).toEqual(['Splunk key-one']);
    const [{ headers, body }] = receiver.got;
    expect(documentedCheck()(headers, body, hook.public_keys, clock.now())).toBe(true);

    rmSync(join(secrets, '..1'), { recursive: true });
    await admin.unsuspend('bot');
    await expect.poll(lastError).toContain('siem: There is no such file');
    mount(secrets, '..2', 'key-two\n');
    await inTime(clock, lastError).toContain('siem: Line 1: Write one header to a line');
    expect(await lastError()).not.toContain('key-two');
    mount(secrets, '..3', 'Authorization: Splunk key-three');
    await inTime(clock, keys).toEqual(['Splunk key-one', 'Splunk key-three']);

    // An earlier replica reads only `url`, and an earlier auditor stops at the version.
    await admin.webhooks.add({ url: receiver.url });
    const entries = await node.entries();
    expect(entries.filter(({ registry_action }) => registry_action === 'webhook.add')).toMatchObject([
      { version: 3, records: [{ value: { url: '' } }] },
      { version: 1, records: [{ value: { url: receiver.url } }] },
    ]);
    expect(JSON.stringify(entries)).not.toContain('key-');
    await node.verify();
  });

  it('is refused, with the cause, unless it is a plain name of a file of headers that are free to set', async () => {
    const { node, admin } = await startWithBot();
    const folder = join(node.options.data, 'secrets');
    mkdirSync(join(folder, 'folder'), { recursive: true });
    const { url } = await startReceiver();
    const refusal = async (headers_file: string, text?: string) => {
      if (text !== undefined) writeFileSync(join(folder, headers_file), text);
      const error = await admin.webhooks.add({ url, headers_file }).catch((error) => error);
      expect(error.code).toBe('invalid_request');
      expect(error.message).not.toContain('hush');
      return error.message;
    };
    for (const name of ['../admin-token', join(folder, 'a'), '..', '..data', 'a\\b', '', 'X-Key: hush'])
      expect(await refusal(name)).toContain('with no path');
    expect(await refusal('absent')).toContain(`${join(folder, 'absent')}: There is no such file`);
    expect(await refusal('folder')).toContain('not a file');
    expect(await refusal('a', '')).toContain('no "Name: value" line');
    expect(await refusal('a', `X-Key: ${'hush'.repeat(LIMITS.secretBytes)}`)).toContain('larger than');
    for (const name of ['Webhook-Signature', 'webhook_id', 'Content-Type', 'Host', 'Transfer-Encoding'])
      expect(await refusal('a', `X-Key: hush\n${name}: hush`)).toContain("Line 2: This header is the node's");
    expect(await collect(admin.webhooks.list())).toEqual([]);
  });

  it("cannot come from a folder that is missing, or that holds the node's keys", async () => {
    const data = tempFolder();
    const start = (secrets: string) => startNode('acme.example', { data, secrets });
    await expect(start(join(data, 'secret'))).rejects.toThrow('does not exist');
    for (const secrets of [`${data}/`, join(data, 'keys')])
      await expect(start(secrets)).rejects.toThrow('own keys');
  });
});
