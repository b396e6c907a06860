/** Health and metrics, on a port of their own: there they hide no path of the service, and no caller sees them. */
import { sendJson } from './answers.js';
import type { Budget } from './budget.js';
import type { DecisionLog } from './decision-log.js';
import type { Serve } from './server.js';

export interface Monitored {
  decisions: DecisionLog;
  budget: Budget;
  reloads: { applied: number; failed: number };
  isFollowing(): boolean;
  whyNotReady(): Promise<string | undefined>;
}

type Metric = [name: string, help: string, value: number | [label: string, values: Record<string, number>]];

export function monitoring(guard: Monitored): Serve {
  return async ({ method, url = '' }, response) => {
    const [path] = method === 'GET' || method === 'HEAD' ? url.split('?', 1) : [];
    if (path === '/healthz') return sendJson(response, 200, { status: 'ok' });
    if (path === '/readyz') {
      const detail = await guard.whyNotReady();
      return sendJson(response, detail ? 503 : 200, { status: detail ? 'unavailable' : 'ready', detail });
    }
    if (path !== '/metrics')
      return sendJson(response, 404, {
        code: 'route_not_found',
        detail: 'GET /healthz, /readyz or /metrics.',
      });
    response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' });
    return response.end(metricsOf(guard).map(format).join(''));
  };
}

/** No label names an agent or a tool, so callers cannot make the list grow. */
function metricsOf({ decisions, budget, reloads, isFollowing }: Monitored): Metric[] {
  return [
    ['decisions_total', 'Calls that were allowed, refused or cut.', ['verdict', decisions.counts]],
    ['failures_total', 'Calls that the service or the guard could not complete.', decisions.failures],
    ['rule_reloads_total', 'Readings of the rules file after the first.', ['outcome', reloads]],
    ['open_calls', 'Calls, streams and WebSockets under way.', budget.total.calls],
    ['held_bytes', 'Bytes of the bodies and messages being judged.', budget.total.bytes],
    ['following', 'Is 1 while the lease from the node is live.', Number(isFollowing())],
    ['resident_bytes', "This process's resident memory.", process.memoryUsage.rss()],
  ];
}

function format([suffix, help, value]: Metric): string {
  const name = `agent_registry_guard_${suffix}`;
  const samples =
    typeof value === 'number'
      ? [`${name} ${value}`]
      : Object.entries(value[1]).map(([key, count]) => `${name}{${value[0]}="${key}"} ${count}`);
  const type = suffix.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${samples.join('\n')}\n`;
}
