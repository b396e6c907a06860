{{- if and .Values.ingress.enabled .Values.url }}
{{- $url := urlParse .Values.url }}
{{- $prefix := trimSuffix "/" $url.path }}
{{- $exact := .Values.ingress.exactPathType }}
{{- $paths := dict (print $prefix "/.well-known/agent-registry") $exact (print $prefix "/v1/federation") "Prefix" }}
{{- if or .Values.ingress.oauth .Values.ingress.people }}
  {{- range list "/oauth/token" "/oauth/jwks.json" "/.well-known/jwks.json" "/.well-known/openid-configuration" }}
    {{- $_ := set $paths (print $prefix .) $exact }}
  {{- end }}
  {{- /* RFC 8414 puts the issuer's path after this one. */}}
  {{- $_ := set $paths (print "/.well-known/oauth-authorization-server" $prefix) $exact }}
{{- end }}
{{- if .Values.ingress.people }}
  {{- range list "/oauth/authorize" "/oauth/register" "/oauth/revoke" "/console/authorize" "/console/signed-in" "/v1/whoami" }}
    {{- $_ := set $paths (print $prefix .) $exact }}
  {{- end }}
  {{- range list "/console/assets" "/v1/sign-in" "/v1/authorizations" }}
    {{- $_ := set $paths (print $prefix .) "Prefix" }}
  {{- end }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "agent-registry.metadata" . | nindent 2 }}
  {{- with .Values.ingress.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ . | quote }}
  {{- end }}
  {{- with .Values.ingress.tlsSecretName }}
  tls:
    - { hosts: [{{ lower $url.hostname | quote }}], secretName: {{ . | quote }} }
  {{- end }}
  rules:
    - host: {{ lower $url.hostname | quote }}
      http:
        paths:
          {{- range $path, $type := $paths }}
          - path: {{ $path | quote }}
            pathType: {{ $type }}
            backend:
              service:
                name: {{ include "agent-registry.fullname" $ | quote }}
                port: { name: http }
          {{- end }}
{{- end }}
