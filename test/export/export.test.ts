import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readOtlpVariables } from '../../src/cli/otlp-variables.js';
import { DAY, LIMITS } from '../../src/core/limits.js';
import { allCalls, readCalls, TestStream } from '../calls/reporting.js';
import { issueCertificate } from '../federation/certificates.js';
import { backUp, inTime } from '../federation/scenes.js';
import { startWithBot } from '../registry/cast.js';
import { startNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, HANG } from '../support/relay.js';
import { keepingLogger, metric, startCollector, startScripted } from './collectors.js';

const variables = (settings: object, others = {}) =>
  readOtlpVariables({
    ...Object.fromEntries(
      Object.entries(settings).map(([name, value]) => [`OTEL_EXPORTER_OTLP_${name}`, value]),
    ),
    ...others,
  });

describe('a real collector', () => {
  it.for(['http/protobuf', 'http/json'])(
    'gets everything by %s, across an outage and a restart of the node',
    async (PROTOCOL, context) => {
      const collector = await startCollector(context);
      const otlp = await variables(
        { ENDPOINT: collector.origin, PROTOCOL, COMPRESSION: 'gzip' },
        { OTEL_SERVICE_NAME: 'registry', OTEL_RESOURCE_ATTRIBUTES: 'service.name=other,zone=a%2Cb' },
      );
      const { node, admin, clock } = await startWithBot({ otlp });
      const stream = new TestStream(node);
      const trace_id = '4bf92f3577b34da6a3ce929d0e0e4736';
      await stream.report([
        { trace_id, tool: 'read_file\n😀', arguments: { size: 1e15, nested: [{ a: null }] } },
      ]);
      await inTime(clock, () => collector.bodies('call')).toEqual(await allCalls(node));
      await inTime(clock, () => collector.bodies('entry')).toEqual(await node.entries());
      await inTime(clock, () => metric(node, 'logs_total', 'entries.*sent')).toBe(4);

      await collector.stop();
      await admin.revoke('bot', { reason: 'déjà vu 😀' });
      await stream.report(Array(LIMITS.exportBatchLogs + 20).fill({ verdict: 'refused', why: 'revoked' }));
      const outcome = { status: 200, error: null, ms: 7 };
      const lost = { type: 'gap', since: clock.now() - 5, until: clock.now(), why: 'overflow', count: 3 };
      await stream.send([{ type: 'outcome', call: 0, outcome }, lost], { closing: true });
      await inTime(clock, () => metric(node, 'lag_seconds', 'entries'), 500).toBeGreaterThan(5);
      expect(await metric(node, 'failures_total')).toBeGreaterThan(0);
      await node.restart();
      await collector.start();
      await inTime(clock, () => collector.bodies('entry')).toEqual(await node.entries());
      await inTime(clock, () => metric(node, 'lag_seconds')).toBe(0);
      expect(await metric(node, 'logs_total', 'entries')).toBe(1);

      await inTime(clock, () => collector.bodies('outcome')).toMatchObject([
        { id: `${stream.id}-0`, outcome },
      ]);
      const ids = (calls) => calls.map(({ id }) => id);
      expect(ids(collector.bodies('call'))).toEqual(ids(await allCalls(node)).reverse());
      await inTime(clock, () => collector.bodies('gap')).toContainEqual(
        expect.objectContaining({ why: 'overflow', count: 3 }),
      );
      const logOf = (n: number) => collector.logs().find(({ body }) => body.id === `${stream.id}-${n}`);
      expect(logOf(0)).toMatchObject({
        traceId: trace_id,
        attributes: { 'agent_registry.tool': 'read_file\n😀' },
      });
      expect(logOf(1)).toMatchObject({
        severityText: 'WARN',
        attributes: { 'agent_registry.verdict': 'refused' },
      });

      const revoked = (await node.entries()).at(-1);
      expect(collector.logs().find(({ body }) => body.hash === revoked.hash)).toMatchObject({
        timeUnixNano: `${Date.parse(revoked.timestamp)}000000`,
        resource: { 'service.name': 'registry', zone: 'a,b', 'agent_registry.org': 'acme.example' },
        attributes: {
          'log.record.uid': revoked.hash,
          'agent_registry.action': 'revoke',
          'agent_registry.agent': 'bot@acme.example',
        },
      });
    },
  );

  it('that limits the size of a request, and wants a certificate, loses nothing', async (context) => {
    const { folder } = issueCertificate(context);
    const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => join(folder, `${name}.pem`));
    const tls = { cert_file: cert, key_file: key, client_ca_file: ca };
    const collector = await startCollector(context, { max_request_body_size: 6000, tls });
    const { node } = await startWithBot();
    for (let n = 0; n < 12; n++) await node.register(`bot-${n}`);
    const settings = { ENDPOINT: collector.origin, CERTIFICATE: ca };
    await node.restart({ otlp: await variables(settings) });
    await expect.poll(() => metric(node, 'failures_total')).toBeGreaterThan(0);
    await node.restart({ otlp: await variables({ ...settings, CLIENT_CERTIFICATE: cert, CLIENT_KEY: key }) });
    await expect.poll(() => collector.bodies('entry')).toEqual(await node.entries());
    expect(await metric(node, 'failures_total')).toBe(0);
  });
});

describe('a collector that', () => {
  async function startExporting() {
    const [collector, logger] = [await startScripted(), keepingLogger()];
    const otlp = { ...collector.otlp, headers: { authorization: 'Bearer hush' } };
    const started = await startWithBot({ otlp, logger });
    await inTime(started.clock, () => metric(started.node, 'logs_total')).toBe(4);
    const problems = () => logger.lines.flatMap(({ problem }) => problem ?? []).join('\n');
    return { ...started, collector, logger, problems };
  }

  it('hangs delays neither a revocation nor a stop, and is sent smaller batches', async () => {
    const { node, admin, clock, collector, problems } = await startExporting();
    const sizes = [];
    collector.answer = (logs) => sizes.push(logs.length) && HANG();
    await Promise.all([node.register('a'), node.register('b')]);
    await inTime(clock, () => sizes).toEqual([2]);
    expect(await admin.revoke('bot')).toMatchObject({ status: 'revoked' });
    clock.advance(LIMITS.exportMs);
    await inTime(clock, () => sizes).toEqual([2, 1]);
    expect(problems()).toContain('did not answer in time');
    await node.stop();
    collector.answer = () => undefined;
    await node.start();
    await inTime(clock, () => collector.bodies('entry')).toEqual(await node.entries());
  });

  it.each([
    [{ status: 401, body: 'Bearer hush is wrong' }, 'HTTP 401. Check the headers'],
    [{ status: 413, body: '' }, 'HTTP 413. Raise its limit'],
    [{ status: 302, body: '', headers: { location: '/login' } }, 'HTTP 302'],
    [{ status: 200, body: '<html>', headers: { 'content-type': 'text/html' } }, 'A web page answered'],
  ])('answers %j is sent the same again', async (reply, problem) => {
    const { node, admin, clock, collector, logger, problems } = await startExporting();
    collector.answer = () => reply;
    await admin.revoke('bot');
    await inTime(clock, problems).toContain(problem);
    collector.answer = () => undefined;
    await inTime(clock, () => logger.lines.map(({ message }) => message)).toContain('export resumed');
    expect(collector.bodies('entry')).toEqual(await node.entries());
    expect(JSON.stringify(logger.lines)).not.toContain('hush');
  });

  it('asks for a pause gets it', async () => {
    const { admin, clock, collector } = await startExporting();
    const times = [];
    collector.answer = () =>
      times.push(clock.now()) && { status: 429, body: '', headers: { 'retry-after': '8' } };
    await admin.revoke('bot');
    await inTime(clock, () => times.length, 200).toBeGreaterThan(1);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(8000);
  });

  it.each([
    ['application/json', '{"partialSuccess":{"rejectedLogRecords":"1","errorMessage":"hush: too old"}}'],
    ['application/x-protobuf', Buffer.from('\x0a\x11\x08\x01\x12\x0dhush: too old')],
  ])('rejects a log for good, in %s, shows in the metrics and the log', async (type, body) => {
    const { node, admin, clock, collector, logger } = await startExporting();
    collector.answer = () => ({ status: 200, body, headers: { 'content-type': type } });
    await admin.suspend('bot');
    await inTime(clock, () => metric(node, 'logs_total', 'rejected')).toBe(1);
    const [{ hash }] = (await node.entries()).slice(-1);
    expect(logger.lines).toContainEqual(expect.objectContaining({ first: hash, reason: '"…: too old"' }));
    collector.answer = () => undefined;
    await admin.revoke('bot');
    await inTime(clock, () => collector.bodies('entry').map(({ seq }) => seq)).toEqual([0, 1, 2, 3, 5]);
  });
});

describe('the record of calls', () => {
  it("is exported with a guard's silence, and with its end", async () => {
    const collector = await startScripted();
    const { node, clock } = await startWithBot({ otlp: collector.otlp });
    const [back, dead] = ['files', 'mail'].map((service) => new TestStream(node, { service, spooled: true }));
    await Promise.all([back.send([]), dead.send([])]);
    const seen = (event: string) =>
      collector.bodies(event).map(({ service, until }) => `${service} ${until ? 'ended' : 'open'}`);
    await inTime(clock, () => seen('gap').sort(), 1000).toEqual(['files open', 'mail open']);
    await back.send([], { closing: true });
    await inTime(clock, () => seen('gap_closed'), 1000).toEqual(['files open']);
    clock.advance(LIMITS.silentStreamMs);
    await inTime(clock, () => seen('gap'), 1000).toContain('mail ended');
    // A gap that grows too old to keep has not closed. A later gap shows that the export has looked since.
    clock.advance(LIMITS.keepCallsMs + 3 * DAY);
    await inTime(clock, async () => (await readCalls(node)).gaps, 1000).toEqual([]);
    await new TestStream(node, { service: 'late' }).send([]);
    await inTime(clock, () => seen('gap'), 1000).toContain('late open');
    expect(seen('gap_closed')).toEqual(['files open']);
  });

  it('goes on after a restore, whose new records take the places of lost ones', async () => {
    const collector = await startScripted();
    const { node, clock } = await startWithBot({ otlp: collector.otlp });
    const tools = () => collector.bodies('call').map(({ tool }) => tool);
    const exports = async (tool: string) => {
      await new TestStream(node).report([{ tool }]);
      await inTime(clock, tools).toContain(tool);
    };
    await exports('kept');
    await node.stop();
    const restore = await backUp(node);
    await node.start();
    await exports('lost');
    await node.stop();
    await restore();
    await node.start();
    await exports('new');
    expect(tools()).toEqual(['kept', 'lost', 'new']);
    await inTime(clock, () => collector.bodies('gap').map(({ why }) => why), 1000).toContain('restored');
  });

  it('is said to have a gap if it expired before the collector came back', async () => {
    const collector = await startScripted();
    const { node, clock } = await startWithBot({ otlp: collector.otlp, keepCalls: '1h' });
    const report = (tool: string) => {
      const stream = new TestStream(node);
      return stream.send([stream.call({ tool })], { closing: true });
    };
    await report('sent');
    await inTime(clock, () => metric(node, 'logs_total', 'calls')).toBe(1);
    collector.answer = DOWN;
    await report('lost');
    const [{ at }] = await allCalls(node);
    clock.advance(DAY);
    await inTime(clock, () => allCalls(node), 1000).toEqual([]);
    await report('kept');
    await node.stop();
    collector.answer = () => undefined;
    await node.start();
    await inTime(clock, () => collector.bodies('call').map(({ tool }) => tool)).toEqual(['sent', 'kept']);
    const [gap, ...others] = collector.bodies('gap');
    expect([gap.why, gap.since <= at, at < gap.until, others]).toEqual(['expired', true, true, []]);
  });
});

describe('the variables', () => {
  const ENDPOINT = 'https://otel.example/base/';

  it('turn the export on only with an endpoint or by name, and those for logs come first', async () => {
    expect(await variables({ PROTOCOL: 'grpc', ENDPOINT: ' ', TRACES_ENDPOINT: ENDPOINT })).toBeUndefined();
    for (const off of [{ OTEL_SDK_DISABLED: 'TRUE' }, { OTEL_LOGS_EXPORTER: 'none' }])
      expect(await variables({ ENDPOINT, PROTOCOL: 'grpc' }, off)).toBeUndefined();
    expect(await variables({}, { OTEL_LOGS_EXPORTER: 'console, otlp' })).toMatchObject({
      url: 'http://localhost:4318/v1/logs',
    });
    const general = {
      ENDPOINT,
      PROTOCOL: 'http/json',
      HEADERS: 'Authorization=Basic a==, X-B = c;d,',
      TIMEOUT: '0',
    };
    expect(await variables(general)).toMatchObject({
      url: `${ENDPOINT}v1/logs`,
      headers: { authorization: 'Basic a==', 'x-b': 'c;d' },
      timeoutMs: LIMITS.exportLongestMs,
    });
    const forLogs = { LOGS_ENDPOINT: ENDPOINT, LOGS_PROTOCOL: 'http/protobuf', LOGS_HEADERS: 'k=v' };
    const { url, protocol, headers } = await variables({ ...general, PROTOCOL: 'grpc', ...forLogs });
    expect([url, protocol, headers]).toEqual([ENDPOINT, 'http/protobuf', { k: 'v' }]);
  });

  it.each([
    [{ PROTOCOL: 'grpc' }, /_PROTOCOL must be .* gRPC is not supported/],
    [{ ENDPOINT: 'hush:4318' }, /_ENDPOINT must be a URL/],
    [{ LOGS_ENDPOINT: 'https://me:hush@otel.example' }, /_LOGS_ENDPOINT cannot hold a user/],
    [{ HEADERS: 'a=b,Authorization: Bearer hush' }, /_HEADERS must be NAME=VALUE pairs, and item 2/],
    [{ HEADERS: 'a=hush%' }, /item 1/],
    [{ HEADERS: '"a=hush"' }, /a quote/],
    [{ HEADERS: 'a=hush%0D%0Ab: c' }, /no header can hold/],
    [{ TIMEOUT: '10s' }, /milliseconds/],
    [{ COMPRESSION: 'zstd' }, /gzip or none/],
    [{ CERTIFICATE: 'package.json' }, /no PEM certificate/],
    [{ CLIENT_KEY: 'key.pem' }, /go together/],
  ])('refuse %j, and quote no value', async (settings, cause) => {
    const { message } = await variables({ ENDPOINT, ...settings }).catch((error) => error);
    expect(message).toMatch(cause);
    expect(message).not.toContain('hush');
  });

  it('give back any attributes that were percent-encoded', () => {
    const text = fc.string({ unit: 'grapheme' });
    return fc.assert(
      fc.asyncProperty(fc.dictionary(text.filter(Boolean), text), async (resource) => {
        const pairs = Object.entries(resource).map((pair) => pair.map(encodeURIComponent).join('='));
        const read = await variables({ ENDPOINT }, { OTEL_RESOURCE_ATTRIBUTES: pairs.join() });
        expect(Object.entries(read.resource)).toEqual(Object.entries(resource));
      }),
      SEEDED,
    );
  });

  it("are not the library's, whose option is checked too", async () => {
    await expect(startNode('acme.example', { otlp: { url: 'otel:4318' } })).rejects.toThrow(
      'http or https URL',
    );
  });
});
