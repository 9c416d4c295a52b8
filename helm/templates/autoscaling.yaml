{{- with .Values.detector.autoscaling }}
{{- if .enabled }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ include "sigstream.name" $ }}-detector
  labels: {{- include "sigstream.labels" $ | nindent 4 }}
spec:
  scaleTargetRef:
    name: {{ include "sigstream.name" $ }}-detector
  minReplicaCount: {{ .minReplicas }}
  maxReplicaCount: {{ .maxReplicas }}
  triggers:
    - type: prometheus
      metadata:
        serverAddress: {{ .prometheusAddress | quote }}
        threshold: {{ int .lagPerReplica | quote }}
        query: >-
          sum(sigstream_lag_records{namespace="{{ $.Release.Namespace }}", job="{{ include "sigstream.name" $ }}",
          topic!="{{ $.Values.kafka.topicPrefix }}.labelled"})
{{- end }}
{{- end }}
