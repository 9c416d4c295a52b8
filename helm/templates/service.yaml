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
