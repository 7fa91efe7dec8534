{{/* It starts with a letter, and leaves room in 63 characters for a part's name. */}}
{{- define "tgpe.name" -}}
{{- $name := printf "tgpe-%s" (trimPrefix "tgpe-" .Release.Name) | replace "." "-" -}}
{{- if eq .Release.Name "tgpe" -}}
tgpe
{{- else if gt (len $name) 48 -}}
{{ trunc 40 $name }}{{ sha256sum $name | trunc 8 }}
{{- else -}}
{{ $name }}
{{- end -}}
{{- end -}}

{{- define "tgpe.selector" -}}
app.kubernetes.io/name: tgpe
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end -}}

{{- define "tgpe.labels" -}}
{{ include "tgpe.selector" . }}
app.kubernetes.io/version: {{ quote .Chart.AppVersion }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* Text for `args` or `env`, where Kubernetes would expand $(NAME). */}}
{{- define "tgpe.text" -}}
{{ toString . | replace "$" "$$" | toJson }}
{{- end -}}

{{- define "tgpe.scheduler" -}}
tcp://{{ include "tgpe.name" . }}-scheduler:8786
{{- end -}}

{{- define "tgpe.catalog" -}}
{{ .Values.catalog.s3.url | default "/catalog" }}
{{- end -}}

{{/* What all pods share. It ends with `volumes`, which may be continued. */}}
{{- define "tgpe.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext: {{ toJson .Values.podSecurityContext }}
{{- with .Values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
volumes:
  - name: scratch
    emptyDir: {}
{{- end -}}

{{- define "tgpe.catalogVolume" -}}
{{- if not .Values.catalog.s3.url -}}
- name: catalog
  persistentVolumeClaim:
    claimName: {{ .Values.catalog.volume.existingClaim | default (printf "%s-catalog" (include "tgpe.name" .)) | quote }}
{{- end -}}
{{- end -}}

{{/*
What all containers share. It takes `root`, and optionally `catalog` ("read" or "write"), `files`
and `env`. It ends with the list `env`, which may be continued.
*/}}
{{- define "tgpe.container" -}}
{{- $values := .root.Values -}}
{{- $s3 := $values.catalog.s3 -}}
{{- $repository := required "Set image.repository to an image built from tgpe's Dockerfile." $values.image.repository -}}
image: {{ printf "%s:%s" $repository (toString ($values.image.tag | default .root.Chart.AppVersion)) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: scratch, mountPath: /tmp}
  {{- if and .catalog (not $s3.url) }}
  - {name: catalog, mountPath: /catalog, readOnly: {{ eq .catalog "read" }}}
  {{- end }}
  {{- if .files }}
  - {name: files, mountPath: /studies, readOnly: true}
  {{- end }}
{{- if and .catalog $s3.secret }}
envFrom:
  - secretRef: {name: {{ quote $s3.secret }}}
{{- end }}
env:
  {{- $defaults := dict "HOME" "/tmp" "OMP_NUM_THREADS" "1" "OPENBLAS_NUM_THREADS" "1" }}
  {{- $defaults = merge $defaults (.env | default dict) }}
  {{- if and .catalog $s3.endpoint }}{{ $_ := set $defaults "AWS_ENDPOINT_URL" $s3.endpoint }}{{ end }}
  {{- if and .catalog $s3.region }}{{ $_ := set $defaults "AWS_DEFAULT_REGION" $s3.region }}{{ end }}
  {{- range $name, $value := mergeOverwrite $defaults $values.env }}
  - {name: {{ quote $name }}, value: {{ include "tgpe.text" $value }}}
  {{- end }}
{{- end -}}
