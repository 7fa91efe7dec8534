{{- if .Values.studies }}
{{- /* A Job cannot change, so each upgrade makes a new one. It computes what is missing. */}}
{{- $name := printf "%s-run-%d" (include "tgpe.name" .) .Release.Revision }}
{{- range .Values.studies }}
{{- if and (hasSuffix ".toml" .) (not (hasKey $.Values.files .)) }}
{{- fail (printf "The study %s is not in `files`. Add it with --set-file 'files.%s=%s'." . (replace "." "\\." .) .) }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "tgpe.labels" . | nindent 4 }}
data: {{ toJson .Values.files }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  backoffLimit: {{ int .Values.job.backoffLimit }}
  podFailurePolicy:
    rules:
      - action: Ignore  # an eviction is no attempt
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob  # some runs failed, and would fail again
        onExitCodes: {operator: In, values: [1]}
  template:
    metadata:
      labels: {{- include "tgpe.labels" . | nindent 8 }}
        app.kubernetes.io/component: run
    spec:
      restartPolicy: Never
      {{- include "tgpe.pod" (dict "root" . "dask" true "account" (include "tgpe.account" .)) | nindent 6 }}
        {{- include "tgpe.catalogVolume" . | nindent 8 }}
        - name: files
          configMap: {name: {{ $name }}}
      {{- include "tgpe.chown" . | nindent 6 }}
      containers:
        - name: run
          workingDir: /studies
          command:
            {{- include "tgpe.ifWritable" . | nindent 12 }}
            - tgpe
            - run
          args:
            {{- range .Values.studies }}
            - {{ include "tgpe.text" . }}
            {{- end }}
            {{- range .Values.settings }}
            - {{ include "tgpe.text" (print "--set=" .) }}
            {{- end }}
            - {{ include "tgpe.text" (print "--catalog=" (include "tgpe.catalog" .)) }}
            - --cluster={{ include "tgpe.scheduler" . }}
            - --checkpoint-interval={{ .Values.checkpointInterval }}
          resources: {{ toJson .Values.job.resources }}
          {{- $env := dict "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT" "120s" }}
          {{- if include "tgpe.account" . }}
          {{- $_ := set $env "TGPE_WORKER_PODS" (printf "app.kubernetes.io/name=tgpe,app.kubernetes.io/instance=%s,app.kubernetes.io/component=worker" .Release.Name) }}
          {{- end }}
          {{- include "tgpe.container" (dict "root" . "catalog" "write" "files" true "dask" true "env" $env) | nindent 10 }}
{{- end }}
