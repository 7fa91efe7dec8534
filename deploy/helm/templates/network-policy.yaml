{{- if .Values.networkPolicy.enabled }}
{{- $dask := "{key: app.kubernetes.io/component, operator: In, values: [scheduler, worker, run]}" }}
# The dashboard is no peer of Dask: it only reads the catalog.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "tgpe.name" . }}-dask
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "tgpe.selector" . | nindent 6 }}
    matchExpressions: [{{ $dask }}]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "tgpe.selector" . | nindent 14 }}
            matchExpressions: [{{ $dask }}]
    {{- with .Values.networkPolicy.schedulerClients }}
    - from: {{ toJson . }}
      ports: [{port: 8786}]
    {{- end }}
---
# With no rule, only `kubectl port-forward` reaches it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "tgpe.name" . }}-dashboard
  labels: {{- include "tgpe.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "tgpe.selector" . | nindent 6 }}
      app.kubernetes.io/component: dashboard
  policyTypes: [Ingress]
  {{- with .Values.networkPolicy.dashboardClients }}
  ingress:
    - from: {{ toJson . }}
      ports: [{port: 5006}]
  {{- end }}
{{- end }}
