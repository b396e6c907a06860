import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { OPERATIONS, routeOf } from '../../src/core/api/operations.js';
import { LIMITS } from '../../src/core/limits.js';
import { exposes, render, renderGuard, sidecar, workload } from './chart.js';

it('makes one pod on a claim, or replicas with a budget, and never a Secret', (context) => {
  const [single, replicas] = [render(context, 'one-pod'), render(context, 'replicas')];
  expect(Object.keys(single).sort().join(' ')).toBe('Ingress Service StatefulSet');
  expect(Object.keys(replicas).sort().join(' ')).toBe(
    'ConfigMap Deployment Ingress PodDisruptionBudget Service ServiceMonitor',
  );
  const { Deployment, PodDisruptionBudget, Service, ServiceMonitor, Ingress } = replicas;
  const { labels } = Deployment.spec.template.metadata;
  expect(labels).toMatchObject(Deployment.spec.selector.matchLabels);
  expect(labels).toMatchObject(PodDisruptionBudget.spec.selector.matchLabels);
  expect(labels).toMatchObject(Service.spec.selector);
  expect(Service.metadata.labels).toMatchObject(ServiceMonitor.spec.selector.matchLabels);
  const job = Service.metadata.labels[ServiceMonitor.spec.jobLabel];
  expect(readFileSync('deploy/alerts.yml', 'utf8')).toContain(`job="${job}"`);
  expect(Ingress.spec.tls).toEqual([{ hosts: ['registry.acme.example'], secretName: 'registry-tls' }]);
  for (const { backend } of Ingress.spec.rules[0].http.paths)
    expect(backend.service).toEqual({
      name: Service.metadata.name,
      port: { name: Service.spec.ports[0].name },
    });
});

it('names the version of the package', () => {
  const { appVersion } = parse(readFileSync('deploy/helm/agent-registry/Chart.yaml', 'utf8'));
  expect(appVersion).toBe(JSON.parse(readFileSync('package.json', 'utf8')).version);
});

it('meets the restricted Pod Security Standard, on a read-only root and with no API token', (context) => {
  const workloads = [
    render(context, 'one-pod').StatefulSet,
    render(context, 'replicas').Deployment,
    renderGuard(context).Deployment,
    sidecar().Deployment,
    workload().StatefulSet,
  ];
  for (const pod of workloads.map(({ spec }) => spec.template.spec)) {
    expect(pod).toMatchObject({
      automountServiceAccountToken: false,
      securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    });
    for (const { name: _name, ...source } of pod.volumes)
      expect(Object.keys(source).join()).toMatch(/^(configMap|emptyDir|projected|secret)$/);
    for (const { securityContext } of pod.containers)
      expect(securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ['ALL'] },
      });
  }
});

it('passes on the usual settings', (context) => {
  const scheduling = {
    serviceAccountName: 'registry',
    imagePullSecrets: [{ name: 'pull' }],
    nodeSelector: { disk: 'ssd' },
    tolerations: [{ key: 'dedicated', operator: 'Exists' }],
  };
  const digest = `sha256:${'0'.repeat(64)}`;
  const lease = { name: 'AGENT_REGISTRY_LEASE', value: '10s' };
  const { spec } = render(context, 'one-pod', {
    ...scheduling,
    image: { digest },
    drainSeconds: 60,
    persistence: { existingClaim: 'restored' },
    podLabels: { team: 'platform', 'app.kubernetes.io/name': 'other' },
    podSecurityContext: { runAsUser: null, runAsGroup: null, fsGroup: null },
    ca: { secretName: 'corporate' },
    embeddingsKey: { secretName: 'vectors' },
    secrets: { secretName: 'receivers' },
    extraEnv: [lease],
  }).StatefulSet;
  const pod = spec.template.spec;
  expect(pod).toMatchObject(scheduling);
  expect(spec.template.metadata.labels).toMatchObject({ team: 'platform', ...spec.selector.matchLabels });
  expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(60 + LIMITS.drainMs / 1000);
  expect(pod.containers[0].env).toContainEqual({ name: 'AGENT_REGISTRY_READS', value: 'scoped' });
  expect(pod.securityContext).not.toHaveProperty('runAsUser');
  expect(spec).not.toHaveProperty('volumeClaimTemplates');
  expect(pod.volumes).toContainEqual({ name: 'data', persistentVolumeClaim: { claimName: 'restored' } });
  expect(pod.containers[0].image).toBe(`images.acme.example/agent-registry@${digest}`);
  expect(pod.containers[0].env).toEqual(
    expect.arrayContaining([
      lease,
      { name: 'AGENT_REGISTRY_CA_FILE', value: '/secrets/ca' },
      { name: 'AGENT_REGISTRY_EMBEDDINGS_KEY_FILE', value: '/secrets/embeddings-key' },
    ]),
  );
  const folder = pod.containers[0].env.find(({ name }) => name === 'AGENT_REGISTRY_SECRETS').value;
  const { name } = pod.containers[0].volumeMounts.find(({ mountPath }) => mountPath === folder);
  expect(pod.volumes.find((volume) => volume.name === name).secret.secretName).toBe('receivers');
});

it('exposes only the two federation paths without OAuth', (context) => {
  const [{ host, http }] = render(context, 'one-pod', {
    url: 'https://Acme.example:8443/',
    ingress: { oauth: false },
  }).Ingress.spec.rules;
  expect([host, ...http.paths.map(({ path }) => path)]).toEqual([
    'acme.example',
    '/.well-known/agent-registry',
    '/v1/federation',
  ]);
});

it('exposes the consent page, and no other page or route, for people', (context) => {
  const { Ingress } = render(context, 'one-pod', {
    url: 'https://acme.example/r',
    ingress: { oauth: false, people: true },
  });
  const needed = [
    ...['authorize', 'token', 'register', 'revoke'].map((name) => `/oauth/${name}`),
    ...['authorize', 'signed-in', 'assets/index.js'].map((name) => `/console/${name}`),
  ];
  const others = ['/console/', '/console/agents', '/oauth/introspect', '/metrics', '/mcp'];
  expect([...needed, ...others].filter((path) => exposes(Ingress, `/r${path}`))).toEqual(needed);
  const operations = Object.keys(OPERATIONS).filter((id) => exposes(Ingress, `/r${routeOf(id).path}`));
  expect(operations.filter((id) => !routeOf(id).path.startsWith('/.well-known/')).sort()).toEqual([
    'decideAuthorization',
    'exchangeSignIn',
    'listSignIns',
    'previewAuthorization',
    'revokeSignIn',
    'whoami',
  ]);
});

it.for([
  ['one-pod', { org: '' }, /Set org/],
  ['one-pod', { url: '' }, /Set url/],
  ['one-pod', { url: 'registry.acme.example' }, /url.*pattern/],
  ['one-pod', { image: { repository: '' } }, /Set image.repository/],
  ['one-pod', { replicas: 2 }, /need a database/],
  ['one-pod', { replicaCount: 2 }, /replicaCount/],
  ['one-pod', { adminToken: 'areg_typed-in' }, /adminToken/],
  ['one-pod', { serviceMonitor: { enabled: true } }, /Metrics need a token/],
  ['replicas', { mongodb: { keysSecretName: '' } }, /share their keys/],
  ['replicas', { adminToken: { secretName: '' } }, /Set adminToken.secretName/],
] as const)('refuses %s with %j', ([example, values, cause], context) => {
  render(context, example);
  expect(() => render(context, example, values)).toThrow(cause);
});

it("routes to a guard's two pods, which the node's selectors leave alone", (context) => {
  const { Deployment, Service, PodDisruptionBudget, NetworkPolicy, HTTPRoute, node } = renderGuard(context);
  const { metadata, spec: pod } = Deployment.spec.template;
  expect(Deployment.spec).toMatchObject({ replicas: 2, strategy: { rollingUpdate: { maxUnavailable: 0 } } });
  expect(metadata.labels).toMatchObject(Service.spec.selector);
  expect(metadata.labels).toMatchObject(PodDisruptionBudget.spec.selector.matchLabels);
  expect(metadata.labels).toMatchObject(NetworkPolicy.spec.ingress[0].from[0].podSelector.matchLabels);
  expect(metadata.labels).not.toMatchObject(node.Service.spec.selector);
  expect(node.Deployment.spec.template.metadata.labels).not.toMatchObject(Service.spec.selector);
  expect(Service.spec.ports).toEqual([{ name: 'http', port: 80, targetPort: 'http' }]);
  expect(HTTPRoute.spec).toMatchObject({
    hostnames: ['files.acme.example'],
    rules: [{ timeouts: { request: '0s' }, backendRefs: [{ name: Service.metadata.name, port: 80 }] }],
  });
  const { seconds } = pod.containers[0].lifecycle.preStop.sleep;
  expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(seconds + LIMITS.drainMs / 1000);
});

it('gives a guard only what its values ask for', (context) => {
  const bare = { replicas: 0, rules: [], parentRefs: [], upstreamPodLabels: {} };
  const { node: _node, ...manifests } = renderGuard(context, bare);
  expect(Object.keys(manifests).sort()).toEqual(['Deployment', 'Service']);
  expect(manifests.Deployment.spec.replicas).toBe(0);
});

it('gives each pod of a guard with a spool a volume that outlives it', (context) => {
  const { StatefulSet, Deployment } = renderGuard(context, {
    spool: { enabled: true, storageClass: 'fast' },
  });
  expect(Deployment).toBeUndefined();
  expect(StatefulSet.spec.volumeClaimTemplates).toMatchObject([
    {
      metadata: { name: 'spool' },
      spec: { storageClassName: 'fast', resources: { requests: { storage: '1Gi' } } },
    },
  ]);
  const [{ args, volumeMounts }] = StatefulSet.spec.template.spec.containers;
  expect(args).toContain('--spool=/spool/calls');
  expect(volumeMounts).toContainEqual({ name: 'spool', mountPath: '/spool' });
});

it.for([
  ['files', { url: '' }, /Set guards.files.url/],
  ['files', { upstream: '' }, /Set guards.files.upstream/],
  ['files', { protocol: 'grpc' }, /protocol/],
  ['files', { token: { secretName: '' } }, /--role guard --service files/],
  ['files', { replica: 3 }, /replica/],
  ['My_Files', {}, /My_Files/],
  ['f'.repeat(50), {}, /too long/],
] as const)('refuses the guard %s with %j', ([name, changes, cause], context) => {
  expect(() => renderGuard(context, changes, name)).toThrow(cause);
});
