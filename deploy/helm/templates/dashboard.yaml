{{- if .Values.dashboard.enabled }}
{{- $catalog := include "tgpe.text" (print "--catalog=" (include "tgpe.catalog" .)) }}
{{- $prefix := trimAll "/" .Values.dashboard.prefix }}
{{- $liveness := list "" $prefix "liveness" | join "/" | clean | quote }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tgpe.name" . }}-dashboard
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- include "tgpe.selector" . | nindent 6 }}
      app.kubernetes.io/component: dashboard
  template:
    metadata:
      labels: {{- include "tgpe.labels" . | nindent 8 }}
        app.kubernetes.io/component: dashboard
    spec:
      {{- include "tgpe.pod" (dict "root" .) | nindent 6 }}
        {{- include "tgpe.catalogVolume" . | nindent 8 }}
      containers:
        - name: dashboard
          command: [tgpe, dashboard]
          args:
            - {{ $catalog }}
            - --address=0.0.0.0
            - --port=5006
            - {{ include "tgpe.text" (print "--prefix=" $prefix) }}
            {{- if not (include "tgpe.tokenSecret" .) }}
            - --no-token
            {{- end }}
            {{- range .Values.dashboard.allowOrigins }}
            - {{ include "tgpe.text" (print "--allow-origin=" .) }}
            {{- end }}
          ports:
            - {name: http, containerPort: 5006}
          startupProbe:
            httpGet: {path: {{ $liveness }}, port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: {{ $liveness }}, port: http}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: {{ $liveness }}, port: http}
            timeoutSeconds: 30
            periodSeconds: 60
            failureThreshold: 5
          resources: {{ toJson .Values.dashboard.resources }}
          {{- include "tgpe.container" (dict "root" . "catalog" "read") | nindent 10 }}
            {{- with include "tgpe.tokenSecret" . }}
            - name: TGPE_DASHBOARD_TOKEN
              valueFrom:
                secretKeyRef: {name: {{ quote . }}, key: token}
            {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "tgpe.name" . }}-dashboard
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  type: ClusterIP
  selector: {{- include "tgpe.selector" . | nindent 4 }}
    app.kubernetes.io/component: dashboard
  ports:
    - {name: http, port: 5006, targetPort: http}
{{- end }}
