# A manifest, not values: agents that enrol themselves, with no Secret. See docs/sign-in.md.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: auditor
  namespace: finance
---
# Each pod needs an ID of its own that outlasts it, and a StatefulSet's names do: auditor-0, auditor-1.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: auditor
  namespace: finance
spec:
  serviceName: auditor
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: auditor }
  template:
    metadata:
      labels: { app.kubernetes.io/name: auditor }
    spec:
      serviceAccountName: auditor
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        # Your program, which opens an Agent and calls register.
        - name: agent
          image: images.acme.example/auditor:1.0.0
          env:
            - name: AGENT_ID
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - { name: AGENT_KEY_FILE, value: /keys/agent.pem }
            - { name: AGENT_REGISTRY_URL, value: "http://agent-registry.default:7420" }
            - { name: AGENT_REGISTRY_TOKEN_FILE, value: /var/run/secrets/agent-registry/token }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: token, mountPath: /var/run/secrets/agent-registry, readOnly: true }
            - { name: keys, mountPath: /keys }
      volumes:
        # The kubelet renews it. With this audience it is no credential for the Kubernetes API.
        - name: token
          projected:
            sources:
              - serviceAccountToken: { audience: agent-registry, expirationSeconds: 600, path: token }
        # The key outlasts a restart of the container, and goes with the pod.
        - name: keys
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
