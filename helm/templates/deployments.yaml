{{- /* Secrets are mounted whole: a file that is mounted by subPath is never renewed. */}}
{{- $shared := dict "keys" .Values.keys.existingSecret "tls" .Values.kafka.tls.existingSecret "user" .Values.kafka.tls.userSecret "sasl" .Values.kafka.sasl.existingSecret "registry" (.Values.schemaRegistry).existingSecret "archive" (.Values.archive).existingSecret }}
{{- $persistent := (.Values.storage).persistent }}
{{- range $role := list "detector" "learner" }}
{{- with $ }}
{{- $serves := and (.Values.http).enabled (eq $role "detector") }}
{{- $secrets := $shared }}
{{- $pause := 0 }}
{{- $drain := 0 }}
{{- if $serves }}
{{- $pause = dig "preStopSeconds" 15 .Values.http | int }}
{{- $drain = dig "settings" "drain_seconds" 20 .Values.http | ceil | int }}
{{- $secrets = merge (dict "http" .Values.http.existingSecret "http-tls" .Values.http.tls.existingSecret) $shared }}
{{- end }}
{{- if eq $role "detector" }}
{{- $secrets = merge (dict "signing" (.Values.signing).existingSecret) $secrets }}
{{- end }}
---
apiVersion: apps/v1
kind: {{ include "sigstream.kind" . }}
metadata:
  name: {{ include "sigstream.workers" . }}-{{ $role }}
  labels: {{- include "sigstream.labels" . | nindent 4 }}
spec:
  {{- if eq $role "learner" }}
  replicas: 1
  {{- else if not .Values.detector.autoscaling.enabled }}
  replicas: {{ .Values.detector.replicas }}
  {{- end }}
  {{- if $persistent }}
  serviceName: {{ include "sigstream.name" . }}
  podManagementPolicy: Parallel
  # Erasing reaches only the copies that workers hold, so no claim may outlive its worker.
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Delete
    whenScaled: Delete
  volumeClaimTemplates:
    # A claim template cannot be changed, so it does not carry the version's label.
    - metadata:
        name: storage
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.storage.size | default "50Gi" | quote }}
  {{- else }}
  # A new pod reads the whole bag before it is ready, which can outlast the default of ten minutes.
  progressDeadlineSeconds: 3600
  {{- if eq $role "learner" }}
  strategy:
    type: Recreate
  {{- end }}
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
      terminationGracePeriodSeconds: {{ add $pause $drain 15 }}
      imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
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
          {{- if $pause }}
          lifecycle:
            preStop:
              exec:
                command: [sleep, {{ quote $pause }}]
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
            - {name: storage, mountPath: /var/lib/sigstream}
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
        {{- if not $persistent }}
        # No sizeLimit: a worker cannot see it, and would be evicted with no alert before.
        - name: storage
          emptyDir: {}
        {{- end }}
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
