{{/* What the node's pod and a guard's have in common. */}}
{{- define "agent-registry.image" -}}
{{- with .Values.image -}}
{{- if .digest -}}
image: {{ printf "%s@%s" .repository .digest | quote }}
{{- else -}}
image: {{ printf "%s:%s" .repository (.tag | default $.Chart.AppVersion) | quote }}
{{- end }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
{{- end }}

{{/* Takes a map from each file's name to its secretName and key. */}}
{{- define "agent-registry.secrets" -}}
- name: secrets
  projected:
    defaultMode: 288 # 0440
    sources:
      {{- range $name, $source := . }}
      - secret:
          name: {{ $source.secretName | quote }}
          items: [{ key: {{ $source.key | quote }}, path: {{ $name }} }]
      {{- end }}
{{- end }}

{{/* Takes the pods' selector, as text. */}}
{{- define "agent-registry.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- . | nindent 8 }}
{{- end }}
