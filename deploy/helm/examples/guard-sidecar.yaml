# A manifest, not values: a service with the guard in its pod. See docs/kubernetes.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reports
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: reports }
  template:
    metadata:
      labels: { app.kubernetes.io/name: reports }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        # Your service. It must listen on 127.0.0.1 only, or other pods can go round the guard.
        - name: service
          image: images.acme.example/reports:1.0.0
          env:
            - { name: HOST, value: 127.0.0.1 }
            - { name: PORT, value: "3000" }
          # It outlasts the guard's wait, and the 10 s that the guard then gives the calls under way.
          lifecycle:
            preStop: { sleep: { seconds: 15 } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
        - name: guard
          image: images.acme.example/agent-registry:1.0.0
          args:
            - guard
            - --name=reports
            - --upstream=http://127.0.0.1:3000
            - --protocol=http
            - --capability=reports:read
            - --public-url=https://reports.acme.example
            - --host=0.0.0.0
            - --port=8080
            - --monitor-host=0.0.0.0
            - --monitor-port=9090
          env:
            - { name: AGENT_REGISTRY_URL, value: "http://agent-registry:7420" }
            - { name: AGENT_REGISTRY_TOKEN_FILE, value: /secrets/token }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: monitor, containerPort: 9090 }
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 3
            timeoutSeconds: 3
          # The guard stops listening at SIGTERM, so the pod must have left the Service by then.
          lifecycle:
            preStop: { sleep: { seconds: 5 } }
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: token, mountPath: /secrets, readOnly: true }
      volumes:
        # From `agent-registry token create reports-guard --role guard --service reports`.
        - name: token
          secret: { secretName: reports-guard, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: reports
spec:
  selector: { app.kubernetes.io/name: reports }
  ports:
    - { name: http, port: 80, targetPort: http }
