apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tgpe.name" . }}-scheduler
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  replicas: 1
  strategy: {type: Recreate}  # two at once would split the workers
  selector:
    matchLabels: {{- include "tgpe.selector" . | nindent 6 }}
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels: {{- include "tgpe.labels" . | nindent 8 }}
        app.kubernetes.io/component: scheduler
    spec:
      {{- include "tgpe.pod" (dict "root" . "dask" true) | nindent 6 }}
      containers:
        - name: scheduler
          command:
            - dask
            - scheduler
            - --protocol={{ include "tgpe.protocol" . }}
            - --port=8786
            - --no-dashboard
            - --dashboard-address=:8787
          ports:
            - {name: dask, containerPort: 8786}
            - {name: health, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: health}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
            periodSeconds: 30
            failureThreshold: 6
          resources: {{ toJson .Values.scheduler.resources }}
          {{- /* Its other pages would show tasks and logs to anyone, with no key. */}}
          {{- $env := dict "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES" "['distributed.http.health']" }}
          {{- /* No run waits on a busy worker. */}}
          {{- $_ := set $env "DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION" "1.0" }}
          {{- include "tgpe.container" (dict "root" . "dask" true "env" $env) | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "tgpe.name" . }}-scheduler
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  type: ClusterIP
  selector: {{- include "tgpe.selector" . | nindent 4 }}
    app.kubernetes.io/component: scheduler
  ports:
    - {name: dask, port: 8786, targetPort: dask}
