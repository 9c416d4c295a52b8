apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "sigstream.name" . }}
  labels: {{- include "sigstream.labels" . | nindent 4 }}
data:
  sigstream.toml: |
    {{- include "sigstream.config" . | trim | nindent 4 }}
