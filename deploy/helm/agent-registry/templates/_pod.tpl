{{/* The pod, for both kinds of workload. */}}
{{- define "agent-registry.pod" -}}
{{- $values := .Values -}}
{{- $mongodb := $values.mongodb.uri.secretName -}}
{{- $secrets := dict -}}
{{- range $name, $source := dict "admin-token" $values.adminToken "mongodb" $values.mongodb.uri "ca" $values.ca "embeddings-key" $values.embeddingsKey -}}
  {{- if $source.secretName }}{{ $_ := set $secrets $name $source }}{{ end -}}
{{- end -}}
metadata:
  labels:
    {{- merge (include "agent-registry.labels" . | fromYaml) $values.podLabels | toYaml | nindent 4 }}
  {{- with $values.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  # After the delay, the requests under way get 10 s.
  terminationGracePeriodSeconds: {{ add $values.drainSeconds 20 }}
  securityContext: {{- toYaml $values.podSecurityContext | nindent 4 }}
  {{- range $field := list "serviceAccountName" "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" }}
  {{- with get $values $field }}
  {{ $field }}: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- if and $mongodb (not $values.topologySpreadConstraints) }}
  {{- include "agent-registry.spread" (include "agent-registry.selector" .) | nindent 2 }}
  {{- end }}
  containers:
    - name: node
      {{- include "agent-registry.image" . | nindent 6 }}
      # A flag and not a variable, so that commands run with `kubectl exec` speak to this pod.
      args: [serve, {{ printf "--url=%s" $values.url | quote }}]
      env:
        - { name: AGENT_REGISTRY_ORG, value: {{ $values.org | quote }} }
        - { name: AGENT_REGISTRY_READS, value: {{ $values.reads | quote }} }
        - { name: AGENT_REGISTRY_DRAIN_DELAY, value: "{{ int $values.drainSeconds }}s" }
        {{- with $values.trustProxy }}
        - { name: AGENT_REGISTRY_TRUST_PROXY, value: {{ join "," . | quote }} }
        {{- end }}
        {{- range $name, $_ := $secrets }}
        - { name: AGENT_REGISTRY_{{ $name | upper | replace "-" "_" }}_FILE, value: /secrets/{{ $name }} }
        {{- end }}
        {{- if $values.secrets.secretName }}
        - { name: AGENT_REGISTRY_SECRETS, value: /named-secrets }
        {{- end }}
        {{- with $values.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - { name: http, containerPort: 7420 }
      # Ten minutes, since a start after an upgrade may migrate the store.
      startupProbe:
        httpGet: { path: /healthz, port: http }
        periodSeconds: 2
        timeoutSeconds: 2
        failureThreshold: 300
      # Not /readyz: a restart would not bring back a lost database.
      livenessProbe:
        httpGet: { path: /healthz, port: http }
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: http }
        periodSeconds: 3
        timeoutSeconds: 3
        failureThreshold: 3
      resources: {{- toYaml $values.resources | nindent 8 }}
      securityContext: {{- toYaml $values.securityContext | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
        - { name: data, mountPath: /data }
        - { name: tmp, mountPath: /tmp }
        {{- if $secrets }}
        - { name: secrets, mountPath: /secrets, readOnly: true }
        {{- end }}
        {{- if $values.secrets.secretName }}
        # Apart from /secrets, so that no webhook can name the database's URI.
        - { name: named-secrets, mountPath: /named-secrets, readOnly: true }
        {{- end }}
        {{- if $mongodb }}
        - { name: keys, mountPath: /data/keys, readOnly: true }
        {{- if not $values.mongodb.firstStart }}
        - { name: mark, mountPath: /data/uses-mongodb, subPath: uses-mongodb, readOnly: true }
        {{- end }}
        {{- end }}
        {{- with $values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - { name: tmp, emptyDir: {} }
    {{- if $secrets }}
    {{- include "agent-registry.secrets" $secrets | nindent 4 }}
    {{- end }}
    {{- with $values.secrets.secretName }}
    - name: named-secrets
      secret: { secretName: {{ . | quote }}, defaultMode: 288 }
    {{- end }}
    {{- if $mongodb }}
    - { name: data, emptyDir: {} }
    - name: keys
      secret: { secretName: {{ $values.mongodb.keysSecretName | quote }}, defaultMode: 288 }
    {{- if not $values.mongodb.firstStart }}
    - name: mark
      configMap: { name: {{ include "agent-registry.fullname" . | quote }} }
    {{- end }}
    {{- else if $values.persistence.existingClaim }}
    - name: data
      persistentVolumeClaim: { claimName: {{ $values.persistence.existingClaim | quote }} }
    {{- end }}
    {{- with $values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
