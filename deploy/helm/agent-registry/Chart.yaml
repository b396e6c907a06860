apiVersion: v2
name: agent-registry
description: A federated registry node for AI agents, as one pod on a volume or as replicas on MongoDB, and its guards.
type: application
version: 1.0.0
appVersion: "1.0.0"
kubeVersion: ">=1.30.0-0"
