{{- define "agent-registry.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* A StatefulSet's pods get a label of its name and 11 more characters, and a label holds 63. */}}
{{- define "agent-registry.fullname" -}}
{{- $name := include "agent-registry.name" . -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{ .Values.fullnameOverride | default $joined | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "agent-registry.selector" -}}
app.kubernetes.io/name: {{ include "agent-registry.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "agent-registry.labels" -}}
{{ include "agent-registry.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{- define "agent-registry.metadata" -}}
name: {{ include "agent-registry.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "agent-registry.labels" . | nindent 2 }}
{{- end }}
