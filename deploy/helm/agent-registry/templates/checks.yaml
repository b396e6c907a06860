{{- /* What values.schema.json could refuse only with a message that names no remedy. */ -}}
{{- if not .Values.org }}
  {{- fail "Set org to the organisation's name, such as acme.example." }}
{{- end }}
{{- if not .Values.url }}
  {{- fail "Set url to the address that partners and agents use, such as https://registry.acme.example." }}
{{- end }}
{{- if not .Values.image.repository }}
  {{- fail "Set image.repository to where you pushed the image that the Dockerfile builds." }}
{{- end }}
{{- if .Values.mongodb.uri.secretName }}
  {{- if not .Values.mongodb.keysSecretName }}
    {{- fail "Replicas share their keys. Make them with `agent-registry init`, and set mongodb.keysSecretName." }}
  {{- end }}
  {{- if not .Values.adminToken.secretName }}
    {{- fail "Replicas have no volume to keep an admin token on. Set adminToken.secretName." }}
  {{- end }}
{{- else if or (gt (int .Values.replicas) 1) .Values.mongodb.keysSecretName .Values.mongodb.firstStart }}
  {{- fail "More than one replica, and the other mongodb values, need a database. Set mongodb.uri.secretName." }}
{{- end }}
{{- if and .Values.serviceMonitor.enabled (ne .Values.reads "open") (not .Values.serviceMonitor.token.secretName) }}
  {{- fail "Metrics need a token. Make one with `agent-registry token create prometheus`, and set serviceMonitor.token.secretName." }}
{{- end }}
