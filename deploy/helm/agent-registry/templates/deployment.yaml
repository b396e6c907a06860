{{- if .Values.mongodb.uri.secretName }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "agent-registry.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "agent-registry.selector" . | nindent 6 }}
  template:
    {{- include "agent-registry.pod" . | nindent 4 }}
{{- end }}
