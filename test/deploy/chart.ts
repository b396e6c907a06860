import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { findProgram, needs } from '../support/needs.js';

const EXAMPLES = 'deploy/helm/examples';

/** The manifests by kind. */
const byKind = (manifests) => Object.fromEntries(manifests.map((each) => [each.kind, each]));

const listIn = (text: string) => parseAllDocuments(text).map((each) => each.toJS());
const manifestsIn = (text: string) => byKind(listIn(text));

/** Renders the chart with an example's values, and then `values`. */
export function render(context: TestContext, example: 'one-pod' | 'replicas', values = {}) {
  return byKind(renderAll(context, example, values));
}

/** The example's guard, with `changes` to its values. `node` has the manifests that are not the guard's. */
export function renderGuard(context: TestContext, changes = {}, name = 'files') {
  const { files } = parse(readFileSync(`${EXAMPLES}/guards.yaml`, 'utf8')).guards;
  const all = renderAll(context, 'replicas', { guards: { [name]: { ...files, ...changes } } });
  const isGuards = ({ metadata }) => metadata.name.endsWith(`-guard-${name}`);
  return { ...byKind(all.filter(isGuards)), node: byKind(all.filter((each) => !isGuards(each))) };
}

function renderAll(context: TestContext, example: string, values: object) {
  const helm = needs(context, 'helm', findProgram('helm'));
  const args = [
    'template',
    'agent-registry',
    'deploy/helm/agent-registry',
    '-f',
    `${EXAMPLES}/${example}.yaml`,
    '-f',
    '-',
  ];
  const { status, stdout, stderr } = spawnSync(helm, args, {
    input: JSON.stringify(values),
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  return listIn(stdout);
}

export const sidecar = () => manifestsIn(readFileSync(`${EXAMPLES}/guard-sidecar.yaml`, 'utf8'));

export const workload = () => manifestsIn(readFileSync(`${EXAMPLES}/workload.yaml`, 'utf8'));

/** Whether an Ingress passes `path` on. A prefix matches whole segments. */
export function exposes(ingress, path: string): boolean {
  return ingress.spec.rules[0].http.paths.some(
    (rule) => path === rule.path || (rule.pathType === 'Prefix' && path.startsWith(`${rule.path}/`)),
  );
}
