{{- range $service, $given := .Values.guards }}
{{- $guard := mergeOverwrite (deepCopy $.Values.guardDefaults) $given }}
{{- $name := printf "%s-guard-%s" (include "agent-registry.fullname" $) $service }}

{{- range $key, $what := dict "url" "the address that callers use" "upstream" "the service's own address" "protocol" "mcp, a2a or http" }}
  {{- if not (get $guard $key) }}
    {{- fail (printf "Set guards.%s.%s to %s." $service $key $what) }}
  {{- end }}
{{- end }}
{{- if not $guard.token.secretName }}
  {{- fail (printf "A guard needs a token. Make one with `agent-registry token create %[1]s-guard --role guard --service %[1]s`, and set guards.%[1]s.token.secretName." $service) }}
{{- end }}
{{- /* A StatefulSet's name, with a hash after it, must fit a label. */}}
{{- if gt (len $name) (ternary 52 63 $guard.spool.enabled) }}
  {{- fail (printf "%s is too long for a name in Kubernetes. Shorten the guard's name, or set fullnameOverride." $name) }}
{{- end }}

{{- /* The name differs from the node's, whose Service would otherwise select these pods too. */}}
{{- $app := printf "%s-guard" (include "agent-registry.name" $ | trunc 57) }}
{{- $own := dict "app.kubernetes.io/name" $app "app.kubernetes.io/instance" $.Release.Name "app.kubernetes.io/component" $service }}
{{- $selector := toYaml $own }}
{{- $labels := merge (deepCopy $own) (include "agent-registry.labels" $ | fromYaml) }}
{{- $metadata := dict "name" $name "namespace" $.Release.Namespace "labels" $labels | toYaml }}
---
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $guard.spool.enabled }}
metadata: {{- $metadata | nindent 2 }}
spec:
  replicas: {{ $guard.replicas }}
  # The gateway learns of a new pod before an old one goes.
  minReadySeconds: 5
  {{- if $guard.spool.enabled }}
  # A pod's successor gets its volume, and sends the records that it left there.
  serviceName: {{ $name | quote }}
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata: { name: spool }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $guard.spool.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests: { storage: {{ $guard.spool.size | quote }} }
  {{- else }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  {{- end }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    {{- include "agent-registry.guardPod" (dict "root" $ "service" $service "guard" $guard "name" $name "selector" $selector "labels" $labels) | nindent 4 }}
---
# The monitor port takes no credential, so it is left out.
apiVersion: v1
kind: Service
metadata: {{- $metadata | nindent 2 }}
spec:
  selector: {{- $selector | nindent 4 }}
  ports:
    - { name: http, port: 80, targetPort: http }
{{- if and $.Values.podDisruptionBudget.enabled (gt (int $guard.replicas) 1) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- $metadata | nindent 2 }}
spec:
  maxUnavailable: {{ $.Values.podDisruptionBudget.maxUnavailable }}
  # Guards that have lost their node must not hold up a drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- $selector | nindent 6 }}
{{- end }}
{{- with $guard.rules }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- $metadata | nindent 2 }}
data:
  rules.yaml: {{ dict "rules" . | toYaml | quote }}
{{- end }}
{{- with $guard.upstreamPodLabels }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- $metadata | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- toYaml . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- $selector | nindent 14 }}
{{- end }}
{{- with $guard.parentRefs }}
{{- $url := urlParse $guard.url }}
{{- $prefix := trimSuffix "/" $url.path }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {{- $metadata | nindent 2 }}
spec:
  parentRefs: {{- toYaml . | nindent 4 }}
  hostnames: [{{ lower $url.hostname | quote }}]
  rules:
    - matches:
        - path: { type: PathPrefix, value: {{ $prefix | default "/" | quote }} }
      {{- if $prefix }}
      filters:
        - type: URLRewrite
          urlRewrite:
            path: { type: ReplacePrefixMatch, replacePrefixMatch: / }
      {{- end }}
      # No timeout, since a stream lasts for as long as its caller keeps the right.
      timeouts: { request: 0s }
      backendRefs: [{ name: {{ $name | quote }}, port: 80 }]
    {{- if $prefix }}
    # RFC 9728 puts the resource's path after this one.
    - matches:
        - path: { type: PathPrefix, value: {{ print "/.well-known/oauth-protected-resource" $prefix | quote }} }
      backendRefs: [{ name: {{ $name | quote }}, port: 80 }]
    {{- end }}
{{- end }}
{{- end }}
