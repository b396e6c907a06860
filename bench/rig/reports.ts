/** Reports of calls as a busy guard would send them: many agents, a new trace and a new resource each time. */
import { randomBytes, randomInt } from 'node:crypto';
import type { CallReport, ReportedCall } from '../../dist/core/calls/report.js';
import { ORG } from './population.js';

const TOOLS = ['read_file', 'write_file', 'list_directory', 'search_files', 'move_file'];

export function callOf(agent: number, at: number): ReportedCall {
  const tool = TOOLS[randomInt(TOOLS.length)] as string;
  return {
    type: 'call',
    at,
    trace_id: randomBytes(16).toString('hex'),
    agent: `agent-${agent}@${agent % 2 ? ORG : 'globex.example'}`,
    method: 'tools/call',
    tool,
    path: '/mcp',
    capability: `files:${tool}`,
    resources: [`/reports/${randomInt(1_000_000)}.txt`],
    verdict: 'allowed',
    right: { source: 'grant', grant_id: `1f0c4a5e-7b1d-4c39-9a52-${String(agent % 50).padStart(12, '0')}` },
    outcome: { status: 200, error: null, ms: randomInt(200) },
  };
}

/** Gives each report of one stream in turn. */
export function reportsOfStream(): (items: CallReport['items']) => CallReport {
  const stream = randomBytes(10).toString('hex');
  let next = 0;
  return (items) => {
    next += items.length;
    return {
      service: 'files',
      stream,
      first: next - items.length,
      items,
      complete_until: Date.now(),
      spooled: true,
    };
  };
}
