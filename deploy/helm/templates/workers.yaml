apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tgpe.name" . }}-worker
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.workers.replicas }}
  selector:
    matchLabels: {{- include "tgpe.selector" . | nindent 6 }}
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: {{- include "tgpe.labels" . | nindent 8 }}
        app.kubernetes.io/component: worker
    spec:
      terminationGracePeriodSeconds: {{ int (.Values.workers.gracePeriod | default 120) }}  # to write checkpoints
      nodeSelector: {{ toJson .Values.workers.nodeSelector }}
      tolerations: {{ toJson .Values.workers.tolerations }}
      {{- include "tgpe.pod" (dict "root" . "dask" true) | nindent 6 }}
        {{- include "tgpe.catalogVolume" . | nindent 8 }}
      {{- include "tgpe.chown" . | nindent 6 }}
      containers:
        - name: worker
          # No nanny: Kubernetes restarts the worker, and its SIGTERM then reaches the runs.
          command:
            {{- include "tgpe.ifWritable" . | nindent 12 }}
            - dask
            - worker
            - {{ include "tgpe.scheduler" . }}
            - --no-nanny
            - --nthreads={{ int .Values.workers.threads }}
            - --memory-limit=$(MEMORY_LIMIT)
            - --no-dashboard
            - --dashboard-address=:8790
          ports:
            - {name: health, containerPort: 8790}
          startupProbe:
            httpGet: {path: /health, port: health}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:  # patient, because one step of a large grid can hold Python up
            httpGet: {path: /health, port: health}
            timeoutSeconds: 30
            periodSeconds: 60
            failureThreshold: 5
          resources: {{ toJson .Values.workers.resources }}
          {{- $quiet := dict "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED" "False" "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL" "500ms" }}
          {{- include "tgpe.container" (dict "root" . "catalog" "write" "dask" true "env" $quiet) | nindent 10 }}
            - name: MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {resource: limits.memory}
