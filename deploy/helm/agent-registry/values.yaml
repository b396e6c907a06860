# See docs/kubernetes.md. No value holds a secret: each names a Secret that you create.

# Required. The organisation, such as acme.example. It cannot change after the first start.
org: ""
# Required. The address that partners and agents use, such as https://registry.acme.example.
url: ""

image:
  # Required. Where you pushed the image that the Dockerfile builds.
  repository: ""
  # The chart's appVersion by default. A digest outranks the tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# More than one needs MongoDB.
replicas: 1

# The volume for the keys and the SQLite file. Not used with MongoDB.
persistence:
  size: 10Gi
  storageClass: ""
  existingClaim: ""

mongodb:
  # Naming a Secret here selects MongoDB.
  uri: { secretName: "", key: uri }
  # A Secret with the files of the keys folder that `agent-registry init` makes.
  keysSecretName: ""
  # Lets the node start a log in an empty database. Set it for a new node's first install only.
  firstStart: false

# Required with MongoDB. Otherwise, without it, the node writes one to /data/admin-token.
adminToken: { secretName: "", key: token }
# Further certificates to trust, for peers and webhooks.
ca: { secretName: "", key: ca.crt }
# The key for the service in AGENT_REGISTRY_EMBEDDINGS.
embeddingsKey: { secretName: "", key: key }
# A Secret whose keys a webhook's headers_file can name. An admin can have any of them sent anywhere.
secrets: { secretName: "" }

# Who may read: scoped, token or open. With scoped, an agent sees only itself and what a partner would.
reads: scoped
# The addresses or CIDR ranges of the ingress controller's pods, whose X-Forwarded-For is believed.
trustProxy: []
# How long a pod that is told to stop goes on serving, while it is taken out of the Service.
drainSeconds: 5

service:
  type: ClusterIP
  port: 7420
  annotations: {}

# Only the routes that partners need, at the host of `url`.
ingress:
  enabled: false
  className: ""
  annotations: {}
  tlsSecretName: ""
  # Also the token endpoint, its metadata and its keys, for partners' agents.
  oauth: true
  # Also those, and the consent page with what it calls, so that people can sign in from apps.
  people: false
  # ImplementationSpecific, for a controller that refuses a dot in an Exact path.
  exactPathType: Exact

# Made only for two or more replicas: for one pod, a budget would either block a drain or protect nothing.
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceMonitor:
  enabled: false
  # A reader token. Required unless reads are open.
  token: { secretName: "", key: token }
  interval: 30s
  labels: {}

# Guards, by the name of their service. Each takes the keys of guardDefaults.
guards: {}
guardDefaults:
  # Required. The address that callers use, such as https://files.acme.example.
  url: ""
  # Required. The service's own address, and what it speaks: mcp, a2a or http.
  upstream: ""
  protocol: ""
  # Required. From `agent-registry token create NAME-guard --role guard --service NAME`.
  token: { secretName: "", key: token }
  # The labels of the service's pods in this namespace. A network policy then admits only the guard to them.
  upstreamPodLabels: {}
  # The list of a rules file.
  rules: []
  # "Name: value" lines for the service, such as its key.
  upstreamHeaders: { secretName: "", key: headers }
  # Further certificates to trust, for the service.
  ca: { secretName: "", key: ca.crt }
  # The Gateways that an HTTPRoute attaches to, such as { name: public, namespace: gateways }. With none, no route is made.
  parentRefs: []
  # Each pod writes a call's record to a volume of its own before the call runs. The guards are then a StatefulSet.
  spool: { enabled: false, size: 1Gi, storageClass: "" }
  replicas: 2
  # How long a pod that is told to stop goes on serving, while the gateway forgets it.
  drainSeconds: 10
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 512Mi }
  # Other flags of `guard`, such as --for=auditor.
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  podLabels: {}

resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 1Gi }

# These meet the restricted Pod Security Standard. Where the platform assigns IDs, set the three to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  # Otherwise every start would make the private keys readable by the group.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# Every other flag of `serve` is a variable, such as { name: AGENT_REGISTRY_LEASE, value: 10s }.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

nameOverride: ""
fullnameOverride: ""
serviceAccountName: ""
priorityClassName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
# By default, replicas prefer different machines.
topologySpreadConstraints: []
