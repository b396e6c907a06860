{{- if .Values.mongodb.uri.secretName }}
# With this file in its folder, a node refuses an empty database, where it would start a second history.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "agent-registry.metadata" . | nindent 2 }}
data:
  uses-mongodb: ""
{{- end }}
