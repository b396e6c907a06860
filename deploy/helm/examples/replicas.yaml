# Values for three replicas on an existing MongoDB. docs/kubernetes.md makes the Secrets.
org: acme.example
url: https://registry.acme.example
image:
  repository: images.acme.example/agent-registry
replicas: 3
mongodb:
  uri: { secretName: registry-mongodb }
  keysSecretName: registry-keys
adminToken: { secretName: registry-admin }
trustProxy: [10.244.0.0/16]
ingress:
  enabled: true
  tlsSecretName: registry-tls
serviceMonitor:
  enabled: true
  token: { secretName: registry-prometheus }
