{{- /* Secrets are mounted whole: a file that is mounted by subPath is never renewed. */}}
{{- $shared := dict "keys" .Values.keys.existingSecret "tls" .Values.kafka.tls.existingSecret "user" .Values.kafka.tls.userSecret "sasl" .Values.kafka.sasl.existingSecret }}
{{- range $role := list "detector" "learner" }}
{{- with $ }}
{{- $serves := and (.Values.http).enabled (eq $role "detector") }}
{{- $secrets := $shared }}
{{- if $serves }}
{{- $secrets = merge (dict "http" .Values.http.existingSecret "http-tls" .Values.http.tls.existingSecret) $shared }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "sigstream.name" . }}-{{ $role }}
  labels: {{- include "sigstream.labels" . | nindent 4 }}
spec:
  {{- if eq $role "learner" }}
  replicas: 1
  strategy:
    type: Recreate
  {{- else if not .Values.detector.autoscaling.enabled }}
  replicas: {{ .Values.detector.replicas }}
  {{- end }}
  selector:
    matchLabels: {{- include "sigstream.selector" . | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
  template:
    metadata:
      labels: {{- include "sigstream.labels" . | nindent 8 }}
        app.kubernetes.io/component: {{ $role }}
      annotations: {{- merge (dict "checksum/config" (include "sigstream.config" . | sha256sum)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- with .Values.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      initContainers: {{ toJson .Values.initContainers }}
      containers:
        - name: sigstream
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [sigstream, serve, --config, /config/sigstream.toml, --role, {{ $role }}]
          env: {{ toJson .Values.extraEnv }}
          ports:
            - name: metrics
              containerPort: {{ .Values.metrics.port }}
            {{- if $serves }}
            - name: http
              containerPort: {{ .Values.http.port }}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson (get .Values $role).resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            {{- range $name, $secret := $secrets }}
            {{- if $secret }}
            - {name: {{ $name }}, mountPath: /secrets/{{ $name }}, readOnly: true}
            {{- end }}
            {{- end }}
            {{- if .Values.tokenizer.volume }}
            - {name: tokenizer, mountPath: /tokenizer, readOnly: true}
            {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ include "sigstream.name" . }}
        - name: scratch
          emptyDir: {}
        {{- range $name, $secret := $secrets }}
        {{- if $secret }}
        - name: {{ $name }}
          secret:
            secretName: {{ $secret | quote }}
            defaultMode: 288  # 0440
        {{- end }}
        {{- end }}
        {{- with .Values.tokenizer.volume }}
        - name: tokenizer
          {{- toYaml . | nindent 10 }}
        {{- end }}
{{- end }}
{{- end }}
