{{- if not .Values.mongodb.uri.secretName }}
# One pod on SQLite. A StatefulSet never runs two at once, and its claim outlives `helm uninstall`.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "agent-registry.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  # In order, an upgrade would wait for ever on a pod that the last one broke.
  podManagementPolicy: Parallel
  serviceName: {{ include "agent-registry.fullname" . | quote }}
  selector:
    matchLabels: {{- include "agent-registry.selector" . | nindent 6 }}
  template:
    {{- include "agent-registry.pod" . | nindent 4 }}
  {{- if not .Values.persistence.existingClaim }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests: { storage: {{ .Values.persistence.size | quote }} }
  {{- end }}
{{- end }}
