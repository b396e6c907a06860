/** `agent-registry guard` at Acme, in front of an MCP server, called by Globex's agents. */
import { writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { startEnvoy } from '../baselines/envoy.js';
import {
  CALLERS,
  type GuardProcess,
  type GuardScene,
  openStream,
  RESULT,
  startGuard,
  startScene,
  tokensFor,
} from '../rig/guard-scene.js';
import { alternate, check, compare, type Figure, type Side } from '../rig/measure.js';
import { pathOf, type Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const SERVICES = 12;

export async function guard(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const running = await startGuard(rig, scene);
  const figures = await calls(rig, scene, running, sizes);
  await running.stop();
  return [...figures, await streams(scene, await startGuard(rig, scene), sizes)];
}

export async function recorded(rig: Rig, { rounds, ms }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const flags = ['--upstream', `http://127.0.0.1:${scene.upstreamPort}`, '--monitor-port', '0'];
  const rateOf = async (
    name: string,
    role: 'reader' | 'guard',
    more: string[] = [],
  ): Promise<() => Promise<number>> => {
    const { token } = await scene.acme.admin.tokens.create(name, role);
    const running = await startGuard(rig, scene, [...flags, ...more], token);
    const of = { tokens: await tokensFor(scene, name, running.url), result: RESULT };
    return async () => {
      const rate = await rig.rate({ port: Number(new URL(running.url).port), workload: 'toolCall', of, ms });
      await awaitRecords(running, role === 'guard');
      return rate;
    };
  };
  const { counted, inMemory, spooled } = await alternate(rounds, {
    counted: await rateOf('counted', 'reader'),
    inMemory: await rateOf('in-memory', 'guard'),
    spooled: await rateOf('spooled', 'guard', ['--spool', rig.scratch()]),
  });
  const baseline: Side = ['Only counted', counted];
  return [
    compare(['Guarded `tools/call`, recorded', inMemory], baseline, { atLeast: 0.9 }),
    compare(['The same with a spool', spooled], baseline, { atLeast: 0.8 }),
  ];
}

/** Waits until the node has every record, so that one side's work is not done in another's turn. */
async function awaitRecords({ monitorUrl }: GuardProcess, isRecording: boolean): Promise<void> {
  for (let tries = 0; ; tries++) {
    const metrics = await (await fetch(`${monitorUrl}/metrics`)).text();
    const read = (name: string): number =>
      Number(new RegExp(`^agent_registry_guard_${name} (.*)`, 'm').exec(metrics)?.[1]);
    check(read('recording') === Number(isRecording), 'A guard is not recording as its token should have it.');
    check(!isRecording || read('unrecorded_total') === 0, 'A guard lost records.');
    if (read('records_waiting') === 0) return;
    check(tries < 40, 'The node did not have every record within two seconds.');
    await delay(50);
  }
}

export async function command(rig: Rig, { rounds, ms }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig, 'rig/parsing-server');
  const rateOf = async (name: string, { url }: GuardProcess): Promise<() => Promise<number>> => {
    const of = { tokens: await tokensFor(scene, name, url), result: RESULT };
    return () => rig.rate({ port: Number(new URL(url).port), workload: 'toolCall', of, ms });
  };
  const { token } = await scene.acme.admin.tokens.create('command', 'guard');
  const running = await startGuard(rig, scene, ['--', process.execPath, pathOf('rig/parsing-server')], token);
  const { piped, http } = await alternate(rounds, {
    piped: await rateOf('piped', running),
    http: await rateOf('http', await startGuard(rig, scene)),
  });
  await running.stop();
  return [
    compare(['`tools/call` of a guarded command', piped], ['The same on HTTP', http], { atLeast: 0.8 }),
  ];
}

export async function services(rig: Rig, { ms }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const work = `Peak memory with ${SERVICES} services`;
  const [light, flooded] = [await peakOf(rig, scene, 1, ms / 4), await peakOf(rig, scene, 64, ms / 2)];
  return [
    { work: `${work}, one call at a time`, value: light, unit: 'MB', target: { atMost: 150 } },
    { work: `${work}, 64 calls at a time`, value: flooded, unit: 'MB', target: { atMost: 150 } },
  ];
}

/** Each service has callers of its own, who hold streams open. The services are called in turn, without pause. */
async function peakOf(rig: Rig, scene: GuardScene, inFlight: number, ms: number): Promise<number> {
  const [config, upstream] = [rig.scratch(), `http://127.0.0.1:${scene.upstreamPort}`];
  const service = { upstream, protocol: 'mcp', capability: 'files', port: 0 };
  const list = Array.from({ length: SERVICES }, (_, index) => ({ name: `files-${index}`, ...service }));
  writeFileSync(config, JSON.stringify({ services: list }));
  const { printed, child, peak } = await rig.command<{ services: { name: string; url: string }[] }>([
    ...['guard', '--url', scene.acme.anchor.url, `--token=${scene.acme.token}`, '--config', config],
  ]);
  const open: IncomingMessage[] = [];
  for (const { name, url } of printed.services) {
    const tokens = await tokensFor(scene, `${name}-${inFlight}`, url);
    open.push(...(await Promise.all(tokens.map((token) => openStream(url, token)))));
    await rig.rate({
      port: Number(new URL(url).port),
      workload: 'toolCall',
      of: { tokens, result: RESULT },
      inFlight,
      ms,
    });
  }
  check(
    open.filter(({ destroyed }) => !destroyed).length === SERVICES * CALLERS,
    'Some streams did not stay open.',
  );
  child.kill('SIGTERM');
  return peak();
}

async function calls(
  rig: Rig,
  scene: GuardScene,
  { url }: GuardProcess,
  { rounds, ms }: Sizes,
): Promise<Figure[]> {
  const tokens = await tokensFor(scene, 'caller', url);
  const issuer = scene.acme.anchor.url;
  const metadata = await fetch(`${issuer}/.well-known/oauth-authorization-server`);
  const jwks = await (await fetch(((await metadata.json()) as { jwks_uri: string }).jwks_uri)).text();
  const envoyPort = await startEnvoy(rig, { issuer, audience: url, jwks, upstreamPort: scene.upstreamPort });
  const barePort = await rig.fork('baselines/bare-proxy')<number>(scene.upstreamPort);
  const rateAt = (port: number): Promise<number> =>
    rig.rate({ port, workload: 'toolCall', of: { tokens, result: RESULT }, ms });
  const checkedRateAt = async (port: number): Promise<number> => {
    await rig.rate({ port, workload: 'forgedToolCall', of: { tokens }, inFlight: 1 });
    return rateAt(port);
  };
  const { ours, envoy, bare } = await alternate(rounds, {
    ours: () => checkedRateAt(Number(new URL(url).port)),
    envoy: () => (envoyPort === undefined ? 0 : checkedRateAt(envoyPort)),
    bare: () => rateAt(barePort),
  });
  const guarded: Side = ['Guarded `tools/call`', ours];
  const floor: Side = ['Bare Node.js proxy', bare];
  if (envoyPort === undefined) {
    console.error('There is no envoy on the PATH, so the guard has no target.');
    return [compare(guarded, floor)];
  }
  const theirs: Side = ["Envoy's cached `jwt_authn`", envoy];
  return [compare(guarded, theirs, { atLeast: 1 }), compare(floor, theirs)];
}

async function streams(
  scene: GuardScene,
  { url, stop }: GuardProcess,
  { guard: { streams: count } }: Sizes,
): Promise<Figure> {
  const open: IncomingMessage[] = [];
  const openShare = async (token: string): Promise<void> => {
    for (let opened = 0; opened < count / CALLERS; opened++) open.push(await openStream(url, token));
  };
  await Promise.all((await tokensFor(scene, 'listener', url)).map(openShare));
  check(open.filter(({ destroyed }) => !destroyed).length === count, 'Some streams did not stay open.');
  const work = `Peak memory of a guard with ${count.toLocaleString('en')} open streams`;
  return { work, value: await stop(), unit: 'MB', target: { atMost: 300 } };
}
