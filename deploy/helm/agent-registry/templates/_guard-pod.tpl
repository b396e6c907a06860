{{/* Takes the chart's root, and one guard's service, settings, name, selector and labels. */}}
{{- define "agent-registry.guardPod" -}}
{{- $values := .root.Values -}}
{{- $guard := .guard -}}
{{- $secrets := dict -}}
{{- range $name, $source := dict "token" $guard.token "ca" $guard.ca "upstream-header" $guard.upstreamHeaders -}}
  {{- if $source.secretName }}{{ $_ := set $secrets $name $source }}{{ end -}}
{{- end -}}
metadata:
  labels: {{- merge (deepCopy .labels) $guard.podLabels | toYaml | nindent 4 }}
  {{- with $guard.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  # After the delay, the calls under way get 10 s, and the guard then gives up its lease.
  terminationGracePeriodSeconds: {{ add $guard.drainSeconds 30 }}
  securityContext: {{- toYaml $values.podSecurityContext | nindent 4 }}
  {{- range $field := list "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" }}
  {{- with get $values $field }}
  {{ $field }}: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- include "agent-registry.spread" .selector | nindent 2 }}
  containers:
    - name: guard
      {{- include "agent-registry.image" .root | nindent 6 }}
      args:
        - guard
        - --name={{ .service }}
        - --protocol={{ $guard.protocol }}
        - {{ printf "--upstream=%s" $guard.upstream | quote }}
        - {{ printf "--public-url=%s" $guard.url | quote }}
        - --host=0.0.0.0
        - --port=8080
        - --monitor-host=0.0.0.0
        - --monitor-port=9090
        {{- if $guard.rules }}
        - --rules=/rules/rules.yaml
        {{- end }}
        {{- if $guard.spool.enabled }}
        - --spool=/spool/calls
        {{- end }}
        {{- range $name, $_ := $secrets }}
        - --{{ $name }}-file=/secrets/{{ $name }}
        {{- end }}
        {{- range $guard.extraArgs }}
        - {{ quote . }}
        {{- end }}
      env:
        - name: AGENT_REGISTRY_URL
          value: http://{{ include "agent-registry.fullname" .root }}.{{ .root.Release.Namespace }}.svc:{{ $values.service.port }}
        {{- with $guard.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - { name: http, containerPort: 8080 }
        - { name: monitor, containerPort: 9090 }
      # Not /readyz: a restart would not bring back a lost node.
      livenessProbe:
        httpGet: { path: /healthz, port: monitor }
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: monitor }
        periodSeconds: 3
        timeoutSeconds: 3
        failureThreshold: 3
      # The guard stops listening at SIGTERM, so the gateway must have forgotten the pod by then.
      lifecycle:
        preStop: { sleep: { seconds: {{ int $guard.drainSeconds }} } }
      resources: {{- toYaml $guard.resources | nindent 8 }}
      securityContext: {{- toYaml $values.securityContext | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      # Whole folders, since Kubernetes never updates a file that is mounted alone.
      volumeMounts:
        - { name: secrets, mountPath: /secrets, readOnly: true }
        {{- if $guard.rules }}
        - { name: rules, mountPath: /rules, readOnly: true }
        {{- end }}
        {{- if $guard.spool.enabled }}
        - { name: spool, mountPath: /spool }
        {{- end }}
  volumes:
    {{- include "agent-registry.secrets" $secrets | nindent 4 }}
    {{- if $guard.rules }}
    - name: rules
      configMap: { name: {{ .name | quote }} }
    {{- end }}
{{- end }}
