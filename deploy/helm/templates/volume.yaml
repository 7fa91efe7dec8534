{{- $volume := .Values.catalog.volume }}
{{- if and .Values.catalog.s3.secret (not .Values.catalog.s3.url) }}
{{- fail "catalog.s3.secret is set, but catalog.s3.url is not. Add it: s3://BUCKET/FOLDER." }}
{{- end }}
{{- if not (or .Values.catalog.s3.url $volume.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ include "tgpe.name" . }}-catalog
  labels: {{- include "tgpe.labels" . | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep  # the results outlive the release
spec:
  accessModes: [{{ $volume.accessMode }}]
  {{- with $volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ quote $volume.size }}}
{{- end }}
