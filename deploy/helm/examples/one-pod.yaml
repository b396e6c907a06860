# Values for one pod, with SQLite on a volume.
org: acme.example
url: https://registry.acme.example
image:
  repository: images.acme.example/agent-registry
trustProxy: [10.244.0.0/16]
ingress:
  enabled: true
  tlsSecretName: registry-tls
