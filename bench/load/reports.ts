/** The process that reports calls, as several guards would. It fails a job at the first wrong reply. */
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { callOf, reportsOfStream } from '../rig/reports.js';
import { type Exchange, open, requestOf } from './connection.js';

export interface ReportsJob {
  port: number;
  token: string;
  guards: number;
  perReport: number;
  /** It ends after this many calls, or this long. */
  calls?: number;
  ms?: number;
  /** Calls a second, from all guards together. By default, as many as the node takes. */
  rate?: number;
  /** Spreads `calls` over the day before `until`, and makes `own` of them those of agent 1. */
  day?: { until: number; own: number };
}

export interface ReportsDone {
  calls: number;
  ms: number;
}

const AGENTS = 10_000;
const DAY_MS = 86_400_000;

/** A call's JSON after its time. Making each anew would cost as much as the node's work, and no block holds one twice. */
const tailOf = (agent: number): string => JSON.stringify({ ...callOf(agent, 0), at: undefined }).slice(1);
const TAILS = Array.from({ length: 20_000 }, () => tailOf(2 + randomInt(AGENTS)));

async function run({
  port,
  token,
  guards,
  perReport,
  calls = Infinity,
  ms = Infinity,
  rate,
  day,
}: ReportsJob): Promise<ReportsDone> {
  const started = performance.now();
  let sent = 0;
  const nextCall = (): string => {
    const index = sent++;
    const at = day ? day.until - DAY_MS + Math.floor((index * DAY_MS) / calls) : Date.now();
    return `{"at":${at},${day && index % (calls / day.own) === 0 ? tailOf(1) : TAILS[index % TAILS.length]}`;
  };
  const guard = async (): Promise<void> => {
    const reportOf = reportsOfStream();
    const exchangeOf = (count: number, closing?: true): Exchange => {
      const { items, ...report } = { ...reportOf(Array(count)), closing };
      const body = `{"items":[${Array.from(items, nextCall)}],${JSON.stringify(report).slice(1)}`;
      const right = JSON.stringify({ next: report.first + count, over_share: { agents: [], orgs: [] } });
      const request = requestOf('POST', '/v1/gateway/calls', [`authorization: Bearer ${token}`], body);
      return { request, isRight: (status, reply) => status === 200 && reply === right };
    };
    const send = async (...exchanges: Exchange[]): Promise<void> =>
      (await open(port))(() => exchanges.shift());
    while (sent < calls && performance.now() - started < ms) {
      const due = rate ? started + (sent * 1000) / rate : 0;
      const exchange = exchangeOf(Math.min(perReport, calls - sent));
      if (due > performance.now()) await sleep(due - performance.now());
      await send(exchange);
    }
    await send(exchangeOf(0, true));
  };
  await Promise.all(Array.from({ length: guards }, guard));
  return { calls: sent, ms: performance.now() - started };
}

process.on('message', async (job: ReportsJob) => process.send?.(await run(job)));
