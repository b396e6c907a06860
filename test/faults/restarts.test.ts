/** Guards and nodes are restarted in turn, and an admin makes harmless changes, under MCP sessions and hires. */
import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { SKILL } from '../client/hire/worker.js';
import { findProgram, needs } from '../support/needs.js';
import { CLI } from '../support/process.js';
import { type BalancedCaller, HiringCaller, ToolCaller } from './callers.js';
import { follows, type NodeProcess, pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';
import { AUDITORS, type ConfiguredGuard, startTwoGuards, type WorkDone } from './two-guards.js';

const ROUNDS = size('RESTART_ROUNDS', { short: 1, full: 6 });
const SESSIONS = size('RESTART_SESSIONS', { short: 2, full: 20 });
const PAUSE_MS = 100;
/** The lease must outlast a restart on a busy machine. */
const flags = ['--lease', '3m', '--rate-limit', '0'];

/** A guard's lasts until its process has ended, and a node's until it and its partner follow each other again. */
interface Outage {
  guard?: ConfiguredGuard;
  /** When it was over. */
  to: number;
}

/** Makes calls, and judges each as it ends. */
class JudgedLoad {
  readonly counts = { answered: 0, excused: 0, revoked: 0 };
  readonly faults: string[] = [];
  readonly #outages: Outage[] = [];
  #named = 0;
  #isOver = false;

  constructor(private readonly work: WorkDone) {
    onTestFinished(() => {
      this.#isOver = true;
    });
  }

  async during(guard: ConfiguredGuard | undefined, act: () => Promise<unknown>) {
    const outage = { guard, to: Number.POSITIVE_INFINITY };
    this.#outages.push(outage);
    await act();
    outage.to = performance.now();
  }

  /** Call the result to end it. */
  keepCalling(callers: BalancedCaller[]) {
    const loops = callers.map(async (caller) => {
      for (; !this.#isOver; await delay(PAUSE_MS)) await this.#judge(caller, `call-${this.#named++}`);
    });
    return () => {
      this.#isOver = true;
      return Promise.all(loops);
    };
  }

  /** Resolves, once the service has the call, to a function that lets it end and judges it. */
  async hold(caller: BalancedCaller) {
    const { release, ended } = await this.#begin(caller, (name) => this.#judge(caller, name));
    return () => Promise.all([release(), ended]);
  }

  /** The same for a call whose caller is to be revoked. Both ends must give it up, though the work never ends. */
  async holdDoomed(caller: BalancedCaller) {
    let outcome: string | undefined;
    const { name } = await this.#begin(caller, async (name) => {
      outcome = await caller.do(name).catch(() => 'failed');
    });
    return {
      requireOpen: () => expect([outcome, this.work.dropped.has(name)]).toEqual([undefined, false]),
      requireCut: async () => {
        await expect
          .poll(() => ({ hasEnded: Boolean(outcome), isDropped: this.work.dropped.has(name) }))
          .toEqual({ hasEnded: true, isDropped: true });
        this.counts.revoked++;
      },
    };
  }

  async #begin(caller: BalancedCaller, call: (name: string) => Promise<void>) {
    const name = `held-${this.#named++}`;
    const release = this.work.hold(name);
    const ended = call(name);
    const hasBegun = () => this.work.runs.has(name) && (caller.canResume || !caller.asksNodes);
    await expect.poll(() => hasBegun() || this.faults).toBe(true);
    return { name, release, ended };
  }

  async #judge(caller: BalancedCaller, name: string) {
    const began = performance.now();
    const answer = await caller.do(name).catch((error) => `${error.code}: ${error.message}`);
    if (answer === `did ${name}`) return void this.counts.answered++;
    const wasOpenOn = ({ guard, to }: Outage) =>
      began <= to && (guard ? guard.listensAt(caller.lastGuard) : caller.asksNodes);
    if (!caller.canResume && this.#outages.some(wasOpenOn)) this.counts.excused++;
    else this.faults.push(`${name} of a ${caller.constructor.name}, at ${caller.lastGuard}: ${answer}`);
  }
}

function disturbances(load: JudgedLoad, guards: ConfiguredGuard[], acme: NodeProcess, globex: NodeProcess) {
  const restartGuard = (at: number) => async (signal: string) => {
    await load.during(guards[at], () => guards[at].child.end(signal));
    await guards[at].start();
  };
  const restartNode = (node: NodeProcess) => (signal: string) =>
    load.during(undefined, async () => {
      await node.child.end(signal);
      node.launch(Number(new URL(node.url).port));
      await node.ready();
      await Promise.all([heardFrom(acme, globex), heardFrom(globex, acme)]);
    });
  const rotateKey = ({ data }: NodeProcess) =>
    promisify(execFile)(process.execPath, [CLI, 'node', 'rotate-key', '--data', data]);
  let changes = 0;
  return {
    'a new owner and an unrelated grant': async () => {
      await acme.admin.owners.add({ id: `team-${changes++}`, type: 'team', capabilities: [] });
      await acme.admin.grants.add({ to: `*@${globex.org}`, capabilities: [`other:thing-${changes}`] });
    },
    "the first guard's restart": restartGuard(0),
    "the second guard's restart": restartGuard(1),
    "Acme's restart": restartNode(acme),
    "Globex's restart": restartNode(globex),
    'a routine rotate-key at each node': () => Promise.all([acme, globex].map(rotateKey)),
  };
}

/** A feed counts as live for as long as its lease, so this waits for news to come through it. */
async function heardFrom(follower: NodeProcess, partner: NodeProcess) {
  await follows(follower, partner);
  const seen = async () => (await follower.admin.peers.get(partner.org)).feed.log_size;
  const before = await seen();
  await partner.hire(`news-${crypto.randomUUID()}`);
  await expect.poll(seen).toBeGreaterThan(before);
}

it('fails only the calls that are open on a process that stops, runs none twice, and still cuts the revoked', {
  timeout: ROUNDS * 8 * 60_000,
}, async (context) => {
  const nginx = needs(context, 'nginx', findProgram('nginx'));
  const [acme, globex] = await Promise.all(
    ['acme', 'globex'].map((name) => startProcess(`${name}.example`, { flags })),
  );
  await pairProcesses(acme, globex);
  await acme.admin.grants.add({ to: `bot-*@${globex.org}`, capabilities: ['files:work', SKILL] });
  const { work, guards, mcpUrl } = await startTwoGuards(nginx, acme);
  let agents = 0;
  const newAgent = () => globex.hire(`bot-${agents++}`);
  const toolCaller = (agent, keepsSession = true) => new ToolCaller(mcpUrl, acme, agent, keepsSession);
  const hirers = (agent) => AUDITORS.map((name) => new HiringCaller(`${name}@${acme.org}`, globex, agent));

  const load = new JudgedLoad(work);
  const regular = await newAgent();
  const busy: BalancedCaller[] = hirers(regular);
  for (let at = 0; at < SESSIONS; at++)
    busy.push(toolCaller(at === 0 ? regular : await newAgent(), at % 2 === 0));
  const patient = [toolCaller(regular), toolCaller(regular), ...hirers(regular)];
  const stop = load.keepCalling(busy);
  // A guard can serve through its node's restart only the callers that it has met.
  const untilBothServeAll = async () => {
    for (const { servedBy } of busy) servedBy.clear();
    await expect
      .poll(() => load.faults.length > 0 || busy.every(({ servedBy }) => servedBy.size === 2), {
        timeout: 60_000,
      })
      .toBe(true);
  };

  const steps = Object.entries(disturbances(load, guards, acme, globex));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, [what, disturb]] of steps.entries()) {
      await untilBothServeAll();
      const doomed = await newAgent();
      const openDoomed = () =>
        Promise.all([toolCaller(doomed), hirers(doomed)[0]].map((one) => load.holdDoomed(one)));
      // A doomed call lives through the step, unless the step could end it.
      const early = what.includes('guard') ? undefined : await openDoomed();
      const held = await Promise.all(patient.map((caller) => load.hold(caller)));

      await disturb((at + round) % 2 === 0 ? 'SIGTERM' : 'SIGKILL');
      await untilBothServeAll();
      const calls = early ?? (await openDoomed());
      for (const call of calls) call.requireOpen();
      await globex.admin.revoke(doomed.agentId);
      await Promise.all(calls.map((call) => call.requireCut()));
      await Promise.all(held.map((finish) => finish()));
      expect(load.faults, `after ${what}`).toEqual([]);
    }
  }
  await stop();
  report('restarts', { steps: ROUNDS * steps.length, ...load.counts });
  expect(load.faults).toEqual([]);
  expect([...work.runs].filter(([, runs]) => runs > 1)).toEqual([]);
});
