{{- /* An upgrade keeps both, or old and new pods could not talk. */}}
{{- if and (include "tgpe.tls" .) (not (.Values.tls).existingSecret) }}
{{- $name := printf "%s-tls" (include "tgpe.name" .) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data }}
{{- if not $data }}
{{- $new := genSelfSignedCert $name nil nil 3650 }}
{{- $data = dict "tls.crt" (b64enc $new.Cert) "tls.key" (b64enc $new.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "tgpe.labels" . | nindent 4 }}
type: kubernetes.io/tls
data: {{ toJson $data }}
{{- end }}
{{- if and .Values.dashboard.enabled (include "tgpe.tokenSecret" .) (not (.Values.dashboard.token).existingSecret) }}
{{- $name := include "tgpe.tokenSecret" . }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "tgpe.labels" . | nindent 4 }}
data: {{ $data | default (dict "token" (randAlphaNum 32 | b64enc)) | toJson }}
{{- end }}
