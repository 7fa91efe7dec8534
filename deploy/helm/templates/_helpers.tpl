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

{{/* "yes", unless it is false. `helm upgrade --reuse-values` leaves newer values unset. */}}
{{- define "tgpe.on" -}}
{{ if ne (toString .) "false" }}yes{{ end }}
{{- end -}}

{{- define "tgpe.tls" -}}
{{ include "tgpe.on" (.Values.tls).enabled }}
{{- end -}}

{{- define "tgpe.protocol" -}}
{{ if include "tgpe.tls" . }}tls{{ else }}tcp{{ end }}
{{- end -}}

{{- define "tgpe.tokenSecret" -}}
{{- if include "tgpe.on" (.Values.dashboard.token).enabled -}}
{{ (.Values.dashboard.token).existingSecret | default (printf "%s-token" (include "tgpe.name" .)) }}
{{- end -}}
{{- end -}}

{{- define "tgpe.scheduler" -}}
{{ include "tgpe.protocol" . }}://{{ include "tgpe.name" . }}-scheduler:8786
{{- end -}}

{{- define "tgpe.catalog" -}}
{{ .Values.catalog.s3.url | default "/catalog" }}
{{- end -}}

{{/*
What all pods share. It takes `root`, and optionally `dask` (it gets the keys) and `account` (it
gets that one's token). It ends with `volumes`, which may be continued.
*/}}
{{- define "tgpe.pod" -}}
{{- $values := .root.Values -}}
automountServiceAccountToken: {{ not (empty .account) }}
enableServiceLinks: false
securityContext: {{ toJson $values.podSecurityContext }}
{{- with .account | default $values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
volumes:
  - name: scratch
    emptyDir: {}
  {{- if and .dask (include "tgpe.tls" .root) }}
  - name: tls
    secret:
      secretName: {{ ($values.tls).existingSecret | default (printf "%s-tls" (include "tgpe.name" .root)) | quote }}
  {{- end }}
{{- end -}}

{{/* The account with which the Job lists pods, if it does. */}}
{{- define "tgpe.account" -}}
{{- if include "tgpe.on" (.Values.rbac).create -}}
{{ .Values.serviceAccountName | default (printf "%s-run" (include "tgpe.name" .)) }}
{{- end -}}
{{- end -}}

{{- define "tgpe.image" -}}
{{- $repository := required "Set image.repository to an image built from tgpe's Dockerfile." .Values.image.repository -}}
image: {{ printf "%s:%s" $repository (toString (.Values.image.tag | default .Chart.AppVersion)) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}

{{/*
The start of a `command` that writes the catalog. Kubernetes ignores fsGroup on most ReadWriteMany
volumes. An init container could check too, but `kubectl logs` would not show its words.
*/}}
{{- define "tgpe.ifWritable" -}}
{{- if not .Values.catalog.s3.url -}}
- sh
- -c
- |
  test -w /catalog && exec "$@"
  echo "error: User `id -u` cannot write the catalog's volume, which is `stat -c '%A %u:%g' /catalog`." \
    "Set catalog.volume.chown=true, or set podSecurityContext.runAsUser to its owner." >&2
  exit 1
- sh
{{- end -}}
{{- end -}}

{{- define "tgpe.chown" -}}
{{- if and .Values.catalog.volume.chown (not .Values.catalog.s3.url) -}}
{{- $user := .Values.podSecurityContext | default dict -}}
initContainers:
  - name: chown
    # Only the top folder: the claim may hold other people's files.
    command: [chown, "{{ int (dig "runAsUser" 1000 $user) }}:{{ int (dig "runAsGroup" 1000 $user) }}", /catalog]
    {{- include "tgpe.image" . | nindent 4 }}
    resources: {requests: {cpu: 10m, memory: 64Mi}, limits: {memory: 64Mi}}
    securityContext:
      runAsNonRoot: false
      runAsUser: 0
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities: {drop: [ALL], add: [CHOWN]}
    volumeMounts:
      - {name: catalog, mountPath: /catalog}
{{- end -}}
{{- end -}}

{{- define "tgpe.catalogVolume" -}}
{{- if not .Values.catalog.s3.url -}}
- name: catalog
  persistentVolumeClaim:
    claimName: {{ .Values.catalog.volume.existingClaim | default (printf "%s-catalog" (include "tgpe.name" .)) | quote }}
{{- end -}}
{{- end -}}

{{/*
What all containers share. It takes `root`, and optionally `catalog` ("read" or "write"), `dask`,
`files` and `env`. It ends with the list `env`, which may be continued.
*/}}
{{- define "tgpe.container" -}}
{{- $values := .root.Values -}}
{{- $s3 := $values.catalog.s3 -}}
{{- $tls := and .dask (include "tgpe.tls" .root) -}}
{{ include "tgpe.image" .root }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: scratch, mountPath: /tmp}
  {{- if and .catalog (not $s3.url) }}
  - {name: catalog, mountPath: /catalog, readOnly: {{ eq .catalog "read" }}}
  {{- end }}
  {{- if $tls }}
  - {name: tls, mountPath: /var/run/tgpe-tls, readOnly: true}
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
  {{- if $tls }}
  {{- $_ := set $defaults "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION" "True" }}
  {{- $_ := set $defaults "DASK_DISTRIBUTED__COMM__TLS__CA_FILE" "/var/run/tgpe-tls/tls.crt" }}
  {{- range list "SCHEDULER" "WORKER" "CLIENT" }}
  {{- $_ := set $defaults (printf "DASK_DISTRIBUTED__COMM__TLS__%s__CERT" .) "/var/run/tgpe-tls/tls.crt" }}
  {{- $_ := set $defaults (printf "DASK_DISTRIBUTED__COMM__TLS__%s__KEY" .) "/var/run/tgpe-tls/tls.key" }}
  {{- end }}
  {{- end }}
  {{- if and .catalog $s3.endpoint }}{{ $_ := set $defaults "AWS_ENDPOINT_URL" $s3.endpoint }}{{ end }}
  {{- if and .catalog $s3.region }}{{ $_ := set $defaults "AWS_DEFAULT_REGION" $s3.region }}{{ end }}
  {{- range $name, $value := mergeOverwrite $defaults $values.env }}
  - {name: {{ quote $name }}, value: {{ include "tgpe.text" $value }}}
  {{- end }}
{{- end -}}
