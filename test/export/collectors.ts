import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { needs } from '../support/needs.js';
import { type TestNode, tempFolder } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';

const OTELCOL = '.venv/bin/otelcol';

const plain = (attributes = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** The logs in one OTLP request in JSON, with their attributes as objects and their bodies parsed. */
function logsIn(json: string) {
  return JSON.parse(json).resourceLogs.flatMap(({ resource, scopeLogs }) =>
    scopeLogs[0].logRecords.map((log) => ({
      ...log,
      resource: plain(resource.attributes),
      attributes: plain(log.attributes),
      body: JSON.parse(log.body.stringValue),
    })),
  );
}

/** Without repeats, which a test's racing clock can cause by ending a batch's time. */
function bodiesOf(logs, event: string) {
  const wanted = logs.filter(({ eventName }) => eventName === `agent_registry.${event}`);
  return [...new Map(wanted.map(({ attributes, body }) => [attributes['log.record.uid'], body])).values()];
}

/** A real OpenTelemetry Collector, which writes what it takes to a file. `http` is its receiver's settings. */
export async function startCollector(context: TestContext, http = {}) {
  needs(context, 'otelcol, which .ci/run builds', existsSync(OTELCOL));
  const folder = tempFolder();
  const [config, path] = ['config.yaml', 'logs.jsonl'].map((name) => join(folder, name));
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const settings = {
    receivers: { otlp: { protocols: { http: { endpoint: `127.0.0.1:${port}`, ...http } } } },
    exporters: { file: { path, append: true, flush_interval: '10ms' } },
    service: { pipelines: { logs: { receivers: ['otlp'], exporters: ['file'] } } },
  };
  writeFileSync(config, JSON.stringify(settings));
  const logs = () => readFileSync(path, 'utf8').split('\n').slice(0, -1).flatMap(logsIn);
  const collector = {
    origin: `${'tls' in http ? 'https' : 'http'}://127.0.0.1:${port}`,
    logs,
    bodies: (event: string) => bodiesOf(logs(), event),
    stop: async () => {},
    async start() {
      const child = spawn(OTELCOL, ['--config', `file:${config}`], {
        stdio: ['ignore', 'ignore', 'inherit'],
      });
      const exited = once(child, 'exit');
      collector.stop = async () => void (child.kill('SIGKILL') && (await exited));
      const listens = () => {
        const socket = connect(port, '127.0.0.1');
        return once(socket, 'connect').then(() => socket.destroy().destroyed);
      };
      await expect.poll(listens).toBe(true);
      return collector;
    },
  };
  onTestFinished(() => collector.stop());
  return collector.start();
}

/** A receiver of OTLP in JSON, for the answers that a sound collector does not give. */
export async function startScripted() {
  const relay = await startRelay(() => '');
  const taken = [];
  const scripted = {
    otlp: { url: `${relay.url}/v1/logs`, protocol: 'http/json' },
    requests: () => relay.seen.length,
    logs: () => taken,
    bodies: (event: string) => bodiesOf(taken, event),
    /** Gives a reply, or nothing to take the logs. */
    answer: (_logs) => undefined,
  };
  relay.on['*'] = async ({ body }) => {
    const logs = logsIn(body);
    const reply = await scripted.answer(logs);
    if (!reply) taken.push(...logs);
    return reply ?? { status: 200, body: '{}' };
  };
  return scripted;
}

/** The sum of a metric's samples whose labels hold `label`. */
export async function metric(node: TestNode, name: string, label = '') {
  const { text } = await node.http('GET', '/metrics', { token: node.token });
  const samples = text.matchAll(new RegExp(`^agent_registry_export_${name}\\{.*${label}.*\\} (.+)$`, 'gm'));
  return [...samples].reduce((sum, [, value]) => sum + Number(value), 0);
}

export function keepingLogger() {
  const lines = [];
  const keep = (fields, message) => void lines.push({ ...fields, message });
  return { lines, info: keep, warn: keep, error: keep };
}
