/** The unmodified clients and servers of both SDKs, through a guard. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { TaskState } from '@a2a-js/sdk';
import { describe, expect, it, type TestContext } from 'vitest';
import { Workspace } from '../../cli/harness.js';
import { needs } from '../../support/needs.js';
import { collect } from '../../support/nodes.js';
import { sending, speaker, startScene, stockClient, unsealed } from './scene.js';
import { startJavaScriptServer } from './server.js';

const here = new Workspace();
const WAYS = ['1.0', '0.3'].flatMap((version) =>
  ['JSONRPC', 'HTTP+JSON'].map((binding) => [binding, version]),
);

function python(context: TestContext, script: string) {
  const program = resolve('.venv/agents/bin/python');
  needs(context, `a2a-sdk in ${program}`, existsSync(program));
  return here.spawn(program, [resolve('test/guard/a2a', script)]);
}

let pythonServer: ReturnType<typeof python> | undefined;

const SERVERS = {
  JavaScript: async () => (await startJavaScriptServer()).url,
  /** One process serves every test. */
  async Python(context: TestContext) {
    pythonServer ??= python(context, 'server.py');
    const { output } = pythonServer;
    await expect.poll(() => output.stdout || output.stderr, { timeout: 120_000 }).toMatch(/^http.*\n/);
    return output.stdout.trim();
  },
};

describe.for(['JavaScript', 'Python'] as const)("in front of %s's server", (name) => {
  it("serves JavaScript's client in each binding and version, and keeps callers apart", async (context) => {
    const { guard, visitor } = await startScene(await SERVERS[name](context));
    const [planner, other] = [await visitor('planner'), await visitor('other')];
    for (const [binding, version] of WAYS) {
      const client = await stockClient(guard.url, planner.token, binding, version);
      const stranger = await stockClient(guard.url, other.token, binding, version);
      const { id, contextId } = await client.sendMessage(sending('ask'));
      await expect(stranger.getTask({ id })).rejects.toThrow();
      await expect(stranger.cancelTask({ id })).rejects.toThrow();
      await expect(stranger.sendMessage(sending('done', { contextId }))).rejects.toThrow();
      expect((await client.getTask({ id, historyLength: 1 })).status.state).toBe(
        TaskState.TASK_STATE_INPUT_REQUIRED,
      );
      const done = await client.sendMessage(sending('done', { taskId: id, contextId }));
      expect(done).toMatchObject({ id, status: { state: TaskState.TASK_STATE_COMPLETED } });

      const [first] = await collect(client.sendMessageStream(sending('ask', { referenceTaskIds: [id] })));
      const cancelled = await client.cancelTask({ id: first.payload.value.id });
      expect(cancelled.status.state).toBe(TaskState.TASK_STATE_CANCELED);
    }
  });

  it('cuts streams and waiting calls before a revocation is confirmed, and cancels their tasks', async (context) => {
    const upstream = await SERVERS[name](context);
    const { guard, globex, visitor } = await startScene(upstream);
    const [planner, other] = [await visitor('planner'), await visitor('other')];
    const working = async () => {
      const { body } = await speaker(upstream).rpc('ListTasks', { status: 'TASK_STATE_WORKING' });
      return body.result.tasks.map(({ id }) => id);
    };
    const outcomeOf = (call: Promise<unknown>) =>
      call.then(
        () => 'ended',
        () => 'cut',
      );
    const openStream = async (token: string, binding: string, version?: string) => {
      const stream = (await stockClient(guard.url, token, binding, version)).sendMessageStream(
        sending('wait'),
      );
      return { id: (await stream.next()).value.payload.value.id, outcome: outcomeOf(collect(stream)) };
    };

    const spared = await openStream(other.token, 'JSONRPC');
    const outcomes = [];
    for (const [binding, version] of WAYS) {
      outcomes.push((await openStream(planner.token, binding, version)).outcome);
      const client = await stockClient(guard.url, planner.token, binding);
      if (version === '1.0') outcomes.push(outcomeOf(client.sendMessage(sending('wait'))));
    }
    await expect.poll(working).toHaveLength(7);

    await globex.admin.revoke('planner', {}, { confirm: true });
    expect(guard.lines.filter(({ verdict }) => verdict === 'cut')).toHaveLength(6);
    expect(await Promise.all(outcomes)).toEqual(Array(6).fill('cut'));
    await expect.poll(working).toEqual([unsealed(spared.id)]);
    await other.rpc('CancelTask', { id: spared.id });
    expect(await spared.outcome).toBe('ended');
  });
});

it("serves Python's client, which sends its token because the card asks for one", async (context) => {
  const guards = [];
  for (const start of Object.values(SERVERS)) {
    const { guard, visitor } = await startScene(await start(context));
    guards.push({ url: guard.url, token: (await visitor('planner')).token });
  }
  const { child, ended } = python(context, 'client.py');
  child.stdin.end(JSON.stringify(guards));
  const { code, stdout, stderr } = await ended;
  expect(code, stderr).toBe(0);
  expect(JSON.parse(stdout)).toEqual(
    Array(8).fill(['TASK_STATE_INPUT_REQUIRED', 'TASK_STATE_COMPLETED', 'TASK_STATE_CANCELED']),
  );
});
