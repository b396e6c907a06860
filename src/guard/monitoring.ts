/** Health and metrics, on a port of their own: there they hide no path of the service, and no caller sees them. */
import type { ServiceRecorder } from '../enforce/record/recorder.js';
import { sendJson } from './answers.js';
import type { Budget } from './budget.js';
import type { Serve } from './server.js';
import type { GuardedService } from './service.js';

export interface Monitored {
  services(): readonly GuardedService[];
  budget: Budget;
  reloads: { applied: number; failed: number };
  isFollowing(): boolean;
  whyNotReady(services: readonly GuardedService[]): Promise<string | undefined>;
}

type MetricSample = [labels: string[], value: number];
type Metric = [name: string, help: string, samples: MetricSample[]];

export function monitoring(guard: Monitored): Serve {
  return async ({ method, url = '' }, response) => {
    const [path] = method === 'GET' || method === 'HEAD' ? url.split('?', 1) : [];
    if (path === '/healthz') return sendJson(response, 200, { status: 'ok' });
    const asked = guard
      .services()
      .filter(({ options: { name } }) => path === '/readyz' || (name && path === `/readyz/${name}`));
    if (asked.length > 0) {
      const detail = await guard.whyNotReady(asked);
      return sendJson(response, detail ? 503 : 200, { status: detail ? 'unavailable' : 'ready', detail });
    }
    if (path !== '/metrics')
      return sendJson(response, 404, {
        code: 'route_not_found',
        detail: 'GET /healthz, /readyz, /readyz/SERVICE or /metrics.',
      });
    response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' });
    return response.end(metricsOf(guard).map(format).join(''));
  };
}

/** No label names an agent or a tool, so callers cannot make the list grow. */
function metricsOf({ services, budget, reloads, isFollowing }: Monitored): Metric[] {
  const ofEach = (read: (service: GuardedService) => MetricSample[]): MetricSample[] =>
    services().flatMap((service) => {
      const { name } = service.options;
      const own = name === undefined ? [] : [`service="${name}"`];
      return read(service).map(([labels, value]): MetricSample => [[...own, ...labels], value]);
    });
  const decisions = ofEach((service) => labelled('verdict', service.decisions.counts));
  const failures = ofEach((service) => only(service.decisions.failures));
  const ruleReloads = ofEach((service) => labelled('outcome', service.reloads));
  const ofRecord = (read: (status: ServiceRecorder['status']) => number): MetricSample[] =>
    ofEach(({ recorder }) => only(read(recorder.status)));
  return [
    ['decisions_total', 'Calls that were allowed, refused or cut.', decisions],
    ['failures_total', 'Calls that the service or the guard could not complete.', failures],
    [
      'recording',
      'Is 1 while calls are recorded and the node takes the records.',
      ofRecord((one) => Number(one.isRecording)),
    ],
    [
      'records_waiting',
      'Records and outcomes that the node has yet to take.',
      ofRecord((one) => one.waiting),
    ],
    [
      'unrecorded_total',
      'Decisions that got no record, for want of room or of a node that keeps one.',
      ofRecord((one) => one.lost),
    ],
    ['rule_reloads_total', 'Readings of the rules file after the first.', ruleReloads],
    ['config_reloads_total', 'Readings of the config file after the first.', labelled('outcome', reloads)],
    ['open_calls', 'Calls, streams and WebSockets under way.', only(budget.total.calls)],
    ['held_bytes', 'Bytes of the bodies and messages being judged.', only(budget.total.bytes)],
    ['following', 'Is 1 while the lease from the node is live.', only(Number(isFollowing()))],
    ['resident_bytes', "This process's resident memory.", only(process.memoryUsage.rss())],
  ];
}

function only(value: number): MetricSample[] {
  return [[[], value]];
}

function labelled(label: string, counts: Record<string, number>): MetricSample[] {
  return Object.entries(counts).map(([key, count]) => [[`${label}="${key}"`], count]);
}

function format([suffix, help, samples]: Metric): string {
  const name = `agent_registry_guard_${suffix}`;
  const lines = samples.map(
    ([labels, value]) => `${name}${labels.length > 0 ? `{${labels}}` : ''} ${value}\n`,
  );
  const type = suffix.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}
