/** How long each route's costliest request holds the thread. */

import { OPERATIONS, type OperationId } from '../../dist/core/api/operations.js';
import { FEDERATION } from '../../dist/core/federation/operations.js';
import { check, type Figure } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import type { Worst } from '../rig/stall-probe.js';
import { ADAPTER_CASES } from '../stalls/adapters.js';
import { ADMINISTRATION_CASES } from '../stalls/administration.js';
import { AGENT_CASES } from '../stalls/agents.js';
import { CALL_APPROVAL_CASES } from '../stalls/call-approvals.js';
import { CALL_CASES } from '../stalls/calls.js';
import { DELEGATION_CASES } from '../stalls/delegations.js';
import { FEDERATION_CASES } from '../stalls/federation.js';
import { GRANT_CASES } from '../stalls/grants.js';
import { INCIDENT_CASES } from '../stalls/incidents.js';
import { ISSUER_CASES } from '../stalls/issuers.js';
import { OAUTH_CASES, OAUTH_ENDPOINT_CASES } from '../stalls/oauth.js';
import { PEOPLE_CASES } from '../stalls/people.js';
import { type Case, Scene, type Size } from '../stalls/scene.js';

const TABLE: Record<OperationId, Case> = {
  ...AGENT_CASES,
  ...DELEGATION_CASES,
  ...ADMINISTRATION_CASES,
  ...ISSUER_CASES,
  ...GRANT_CASES,
  ...OAUTH_CASES,
  ...CALL_CASES,
  ...PEOPLE_CASES,
  ...CALL_APPROVAL_CASES,
  ...INCIDENT_CASES,
};

/** They run in this order, and a case may use what an earlier one made. */
const CASES: [route: string, run: Case][] = [
  ...Object.entries(TABLE),
  ...Object.entries(ADAPTER_CASES),
  ...Object.entries(OAUTH_ENDPOINT_CASES),
  ...Object.entries(FEDERATION_CASES).map(([op, run]): [string, Case] => [`federation/${op}`, run]),
];

const ROUTES = [...Object.keys(OPERATIONS), ...Object.keys(FEDERATION).map((op) => `federation/${op}`)];

const STALL = { atMost: 50 };

interface Run {
  measured: Map<string, Worst>;
  residentMb: number;
}

async function runAt(rig: Rig, size: Size): Promise<Run> {
  const scene = await Scene.open(rig, size);
  for (const [route, run] of CASES) {
    scene.route = route;
    await run(scene);
  }
  const measured = new Set([...scene.measured.keys()].map((name) => name.split(',')[0]));
  for (const route of ROUTES) check(measured.has(route), `No case in bench/stalls measures ${route}.`);
  const peaks = await Promise.all([scene.partner.stop(), scene.home.stop()]);
  return { measured: scene.measured, residentMb: Math.max(...peaks) };
}

/** The usual size alone, for a quicker look. */
export async function stallsUsual(rig: Rig, { stalls: size }: Sizes): Promise<Figure[]> {
  const { measured } = await runAt(rig, size);
  return [...measured]
    .map(([name, { cpuMs }]): Figure => ({ work: `Stall: ${name}`, value: cpuMs, unit: 'ms' }))
    .sort((a, b) => b.value - a.value);
}

export async function stalls(rig: Rig, { stalls: size }: Sizes): Promise<Figure[]> {
  const usual = await runAt(rig, size);
  const tenfold = await runAt(
    rig,
    Object.fromEntries(Object.entries(size).map(([kind, count]) => [kind, 10 * count])) as Size,
  );
  const figure = (work: string, unit: Figure['unit'], read: (run: Run) => number): Figure => ({
    work,
    value: read(tenfold),
    unit,
    baseline: { name: 'usual size', value: read(usual) },
  });
  const most =
    (key: keyof Worst) =>
    (run: Run): number =>
      Math.max(...[...run.measured.values()].map((worst) => worst[key]));
  return [
    ...[...tenfold.measured.keys()]
      .map((name) => figure(`Stall: ${name}`, 'ms', (run) => (run.measured.get(name) as Worst).cpuMs))
      .sort((a, b) => b.value - a.value),
    { work: 'Longest stall in CPU time, usual size', value: most('cpuMs')(usual), unit: 'ms', target: STALL },
    {
      work: 'Longest stall in CPU time, ten times',
      value: most('cpuMs')(tenfold),
      unit: 'ms',
      target: STALL,
    },
    figure('Longest stall, by the clock', 'ms', most('wallMs')),
    figure('Peak heap', 'MB', most('heapMb')),
    figure('Peak resident memory', 'MB', (run) => run.residentMb),
  ];
}
