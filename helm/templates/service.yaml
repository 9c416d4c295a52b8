apiVersion: v1
kind: Service
metadata:
  name: {{ include "sigstream.name" . }}
  labels: {{- include "sigstream.labels" . | nindent 4 }}
spec:
  clusterIP: None
  # A worker that is not ready must still be scraped.
  publishNotReadyAddresses: true
  selector: {{- include "sigstream.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ .Values.metrics.port }}
      targetPort: metrics
{{- if (.Values.http).enabled }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sigstream.name" . }}-http
  labels: {{- include "sigstream.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.http.service.annotations }}
spec:
  type: {{ .Values.http.service.type }}
  selector: {{- include "sigstream.selector" . | nindent 4 }}
    app.kubernetes.io/component: detector
  # A port named metrics here would have the ServiceMonitor scrape each detector twice.
  ports:
    - name: {{ ternary "http" "https" (empty .Values.http.tls.existingSecret) }}
      port: {{ .Values.http.port }}
      targetPort: http
{{- end }}
