/** The chart and the examples, against a real Kubernetes API server. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Agent } from '../../src/client/index.js';
import { ManualClock } from '../support/clock.js';
import { secretVolume } from '../support/kubernetes.js';
import { needs } from '../support/needs.js';
import { startNode, tempFolder } from '../support/nodes.js';
import { startApiServer } from './api-server.js';
import { workload } from './chart.js';

const EXAMPLES = 'deploy/helm/examples';
const ROUTES = '.venv/gateway-api/httproutes.yaml';

const podOf = ({ spec: { template } }, name: string) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { ...template.metadata, name },
  spec: template.spec,
});

it('installs, upgrades and removes a node with its guards, where only restricted pods may run', async (context) => {
  needs(context, 'the definition of HTTPRoute, from `.ci/install gateway_api`', existsSync(ROUTES));
  const { kubectl, helm } = await startApiServer(context);
  await kubectl(`create -f ${ROUTES}`);
  await kubectl('wait --for=condition=Established crd/httproutes.gateway.networking.k8s.io');
  await kubectl('label namespace default pod-security.kubernetes.io/enforce=restricted');
  await kubectl('create serviceaccount default');
  const release = (example: string, values = {}) =>
    helm(
      `upgrade --install agent-registry deploy/helm/agent-registry -f ${EXAMPLES}/${example}.yaml -f ${EXAMPLES}/guards.yaml -f -`,
      { serviceMonitor: { enabled: false }, ...values },
    );
  const get = async (what: string) => JSON.parse(await kubectl(`get ${what} -o json`));
  const owned = () =>
    kubectl(
      'get statefulset,deployment,service,pdb,networkpolicy,httproute -l app.kubernetes.io/instance=agent-registry -o name',
    );

  await release('one-pod');
  expect((await owned()).split('\n').map((line) => line.replace(/\..*\//, '/'))).toEqual([
    'statefulset/agent-registry',
    'deployment/agent-registry-guard-files',
    'service/agent-registry',
    'service/agent-registry-guard-files',
    'poddisruptionbudget/agent-registry-guard-files',
    'networkpolicy/agent-registry-guard-files',
    'httproute/agent-registry-guard-files',
  ]);

  await release('replicas', { guards: { files: { url: 'https://acme.example/files/' } } });
  const { spec } = await get('httproute/agent-registry-guard-files');
  expect(spec.rules.map(({ matches }) => matches[0].path.value)).toEqual([
    '/files',
    '/.well-known/oauth-protected-resource/files',
  ]);
  const { items } = await get('deployments');
  expect(items.map((each) => each.spec.replicas)).toEqual([3, 2]);
  const pods = items.map((each) => podOf(each, each.metadata.name));
  await kubectl('create -f -', { apiVersion: 'v1', kind: 'List', items: pods });
  await kubectl(`create --dry-run=server -f ${EXAMPLES}/guard-sidecar.yaml`);

  // These show that the server does judge a pod and a route.
  await expect(
    release('replicas', { guards: { files: { url: 'https://acme.example/a//b' } } }),
  ).rejects.toThrow(/must not contain '\/\/'/);
  const unconfined = podOf(items[1], 'unconfined');
  unconfined.spec.containers[0].securityContext = {};
  await expect(kubectl('create -f -', unconfined)).rejects.toThrow(/violates PodSecurity/);

  await helm('uninstall agent-registry');
  expect(await owned()).toBe('');
});

it("enrols a pod with its service account's token, and no other account or audience", async (context) => {
  const { kubectl, url, ca } = await startApiServer(context);
  await kubectl('create namespace finance');
  await kubectl(`create -f ${EXAMPLES}/workload.yaml`);
  await kubectl('-n finance create serviceaccount intern');
  const pod = podOf(workload().StatefulSet, 'auditor-0');
  await kubectl('-n finance create -f -', pod);
  const { audience, expirationSeconds } = pod.spec.volumes[0].projected.sources[0].serviceAccountToken;
  const issue = (line: string) => kubectl(`-n finance create token --duration=${expirationSeconds}s ${line}`);
  const own = await issue(
    `auditor --audience=${audience} --bound-object-kind=Pod --bound-object-name=auditor-0`,
  );
  const [interns, forTheApi] = [await issue(`intern --audience=${audience}`), await issue('auditor')];

  const clock = new ManualClock(Date.now());
  const node = await startNode('acme.example', { clock, ca, reads: 'scoped' });
  await node.admin.owners.add({ id: 'finance', capabilities: ['audit:*'] });
  const claims = { sub: 'system:serviceaccount:finance:auditor' };
  const rules = [{ claims, role: 'registrar', owner: 'finance', agents: ['auditor-*'] }];
  const jwks = JSON.parse(await kubectl('get --raw /openid/v1/jwks'));
  await node.admin.issuers.add({ id: 'cluster', url, audience, rules, jwks });
  const enrol = async (token: string) => {
    const tokenFile = join(secretVolume(tempFolder(), { token }), 'token');
    const agent = await Agent.open({ id: 'auditor-0', url: node.url, clock, tokenFile });
    return agent.register({ capabilities: ['audit:invoices'] });
  };
  await expect(enrol(interns)).rejects.toMatchObject({ code: 'forbidden' });
  await expect(enrol(forTheApi)).rejects.toMatchObject({ code: 'invalid_token' });
  expect(await enrol(own)).toMatchObject({ agent_id: 'auditor-0', owner: 'finance' });

  // The node now fetches the keys itself, and trusts only the cluster's CA, which is not a root.
  await kubectl(
    'create clusterrolebinding keys --clusterrole=system:service-account-issuer-discovery --group=system:unauthenticated',
  );
  await node.admin.issuers.update('cluster', { jwks: null });
  await enrol(own);
  expect((await node.entries('auditor-0')).map((each) => each.registry_action)).toEqual([
    'register',
    'recover',
  ]);
});
