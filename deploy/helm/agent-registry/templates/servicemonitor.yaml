{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "agent-registry.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "agent-registry.labels" . | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  # The job is then agent-registry, which deploy/alerts.yml expects.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "agent-registry.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval | quote }}
      {{- with .Values.serviceMonitor.token }}
      {{- if .secretName }}
      authorization:
        credentials: { name: {{ .secretName | quote }}, key: {{ .key | quote }} }
      {{- end }}
      {{- end }}
{{- end }}
