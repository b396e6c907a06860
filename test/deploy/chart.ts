import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { findProgram, needs } from '../support/needs.js';

const EXAMPLES = 'deploy/helm/examples';

/** The manifests by kind. */
function manifestsIn(text: string) {
  return Object.fromEntries(parseAllDocuments(text).map((each) => [each.get('kind'), each.toJS()]));
}

/** Renders the chart with an example's values, and then `values`. */
export function render(context: TestContext, example: 'one-pod' | 'replicas', values = {}) {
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
  return manifestsIn(stdout);
}

export const sidecar = () => manifestsIn(readFileSync(`${EXAMPLES}/guard-sidecar.yaml`, 'utf8'));

export const workload = () => manifestsIn(readFileSync(`${EXAMPLES}/workload.yaml`, 'utf8'));

/** Whether an Ingress passes `path` on. A prefix matches whole segments. */
export function exposes(ingress, path: string): boolean {
  return ingress.spec.rules[0].http.paths.some(
    (rule) => path === rule.path || (rule.pathType === 'Prefix' && path.startsWith(`${rule.path}/`)),
  );
}
