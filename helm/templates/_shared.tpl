{{- define "sigstream.name" -}}
{{- ternary .Release.Name (printf "%s-sigstream" .Release.Name) (contains "sigstream" .Release.Name) | trunc 53 | trimSuffix "-" -}}
{{- end -}}

{{- define "sigstream.selector" -}}
app.kubernetes.io/name: sigstream
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sigstream.labels" -}}
{{ include "sigstream.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* With the parentheses `storage` may be missing, as it is after an upgrade with --reuse-values. */}}
{{- define "sigstream.kind" -}}
{{- if (.Values.storage).persistent }}StatefulSet{{ else }}Deployment{{ end -}}
{{- end -}}

{{/* What precedes the role in a workload's name. A StatefulSet whose name passes 52 characters can create no pod. */}}
{{- define "sigstream.workers" -}}
{{- $name := include "sigstream.name" . -}}
{{- if and (.Values.storage).persistent (gt (len $name) 43) -}}
{{- printf "%s-%s" (trunc 34 $name | trimAll "-.") (sha256sum $name | trunc 8) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{/* A model's name may hold a dot or a slash, which a bare TOML key may not. */}}
{{- define "sigstream.key" -}}
{{- ternary . (toRawJson .) (regexMatch "^[A-Za-z0-9_-]+$" .) -}}
{{- end -}}

{{/* A table and its sub-tables. toToml would write every number as a float; JSON's values are valid TOML. */}}
{{- define "sigstream.table" }}
[{{ .name }}]
{{- range $setting, $value := .settings }}
{{- if not (kindIs "map" $value) }}
{{ include "sigstream.key" $setting }} = {{ toRawJson $value }}
{{- end }}
{{- end }}
{{- range $setting, $value := .settings }}
{{- if kindIs "map" $value }}
{{- include "sigstream.table" (dict "name" (printf "%s.%s" $.name (include "sigstream.key" $setting)) "settings" $value) }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "sigstream.http" -}}
{{- $http := .Values.http -}}
{{- if not $http.existingSecret }}{{ fail "http.enabled needs http.existingSecret: the name of a secret whose entry `token` holds the API's token" }}{{ end -}}
{{- if eq (int $http.port) (int .Values.metrics.port) }}{{ fail "http.port must differ from metrics.port" }}{{ end -}}
{{- $settings := merge (dict "listen" (printf "%s:%d" $http.host (int $http.port)) "token_file" "/secrets/http/token") $http.settings -}}
{{- if $http.verdictToken }}{{ $_ := set $settings "verdict_token_file" "/secrets/http/verdict-token" }}{{ end -}}
{{- if $http.logToken }}{{ $_ := set $settings "log_token_file" "/secrets/http/log-token" }}{{ end -}}
{{- if $http.caseToken }}{{ $_ := set $settings "case_token_file" "/secrets/http/case-token" }}{{ end -}}
{{- if $http.tls.existingSecret }}{{ $_ := merge $settings (dict "ssl_certfile" "/secrets/http-tls/tls.crt" "ssl_keyfile" "/secrets/http-tls/tls.key") }}{{ end -}}
{{- include "sigstream.table" (dict "name" "http" "settings" $settings) -}}
{{- end -}}

{{- define "sigstream.config" -}}
{{- $tls := .Values.kafka.tls -}}
{{- $sasl := .Values.kafka.sasl -}}
{{- if and (not $tls.enabled) (or $tls.existingSecret $tls.mutual $tls.userSecret) }}{{ fail "kafka.tls is set up but kafka.tls.enabled is false" }}{{ end -}}
{{- if and $tls.mutual (not (or $tls.existingSecret $tls.userSecret)) }}{{ fail "kafka.tls.mutual needs kafka.tls.existingSecret or kafka.tls.userSecret" }}{{ end -}}
{{- $oauth := eq (default "" $sasl.mechanism) "OAUTHBEARER" -}}
{{- if and (not $oauth) (ne (empty $sasl.mechanism) (empty $sasl.existingSecret)) }}{{ fail "kafka.sasl needs both mechanism and existingSecret" }}{{ end -}}
{{- if and $sasl.username (or $oauth (not $sasl.mechanism)) }}{{ fail "kafka.sasl.username needs the mechanism PLAIN or SCRAM" }}{{ end -}}
{{- if (.Values.storage).folder }}{{ fail "storage.folder cannot be set: the chart points it at each worker's volume" }}{{ end -}}
{{- if and (.Values.storage).storageClass (not (.Values.storage).persistent) }}{{ fail "storage.storageClass needs storage.persistent" }}{{ end -}}
{{- $kafka := deepCopy .Values.kafka.settings -}}
{{- $_ := set $kafka "bootstrap_servers" .Values.kafka.bootstrapServers -}}
{{- $_ = set $kafka "topic_prefix" .Values.kafka.topicPrefix -}}
{{- $_ = set $kafka "security_protocol" (print (ternary "" "SASL_" (empty $sasl.mechanism)) (ternary "SSL" "PLAINTEXT" $tls.enabled)) -}}
{{- if $tls.existingSecret }}{{ $_ = set $kafka "ssl_cafile" "/secrets/tls/ca.crt" }}{{ end -}}
{{- if $tls.userSecret }}{{ $_ = merge $kafka (dict "ssl_certfile" "/secrets/user/user.crt" "ssl_keyfile" "/secrets/user/user.key") -}}
{{- else if $tls.mutual }}{{ $_ = merge $kafka (dict "ssl_certfile" "/secrets/tls/tls.crt" "ssl_keyfile" "/secrets/tls/tls.key") }}{{ end -}}
{{- if $oauth -}}
{{- $_ = set $kafka "sasl_mechanism" $sasl.mechanism -}}
{{- else if $sasl.mechanism -}}
{{- $_ = merge $kafka (dict "sasl_mechanism" $sasl.mechanism "sasl_password_file" "/secrets/sasl/password") -}}
{{- $_ = merge $kafka (ternary (dict "sasl_username_file" "/secrets/sasl/username") (dict "sasl_username" $sasl.username) (empty $sasl.username)) -}}
{{- end -}}
{{- include "sigstream.table" (dict "name" "kafka" "settings" $kafka) -}}
{{- include "sigstream.table" (dict "name" "metrics" "settings" (dict "listen" (printf "%s:%d" .Values.metrics.host (int .Values.metrics.port)))) -}}
{{- /* With the parentheses `http` may be missing, as it is after an upgrade with --reuse-values. */ -}}
{{- if (.Values.http).enabled }}{{ include "sigstream.http" . }}{{ end -}}
{{- with .Values.archive -}}
{{- if and .settings (not .existingSecret) }}{{ fail "archive.settings needs archive.existingSecret: the name of a secret whose entry `url` holds the database's URL" }}{{ end -}}
{{- if .existingSecret }}{{ include "sigstream.table" (dict "name" "archive" "settings" (merge (dict "url_file" "/secrets/archive/url") (default dict .settings))) }}{{ end -}}
{{- end -}}
{{- with .Values.signing -}}
{{- if ne (empty .existingSecret) (empty .issuer) }}{{ fail "signing needs both existingSecret and issuer" }}{{ end -}}
{{- if and .kafka (not .existingSecret) }}{{ fail "signing.kafka needs signing.existingSecret" }}{{ end -}}
{{- if .existingSecret }}{{ include "sigstream.table" (dict "name" "signing" "settings" (dict "key_file" "/secrets/signing/key.pem" "issuer" .issuer "kafka" (default false .kafka) "algorithm" (default "EdDSA" .algorithm))) }}{{ end -}}
{{- end -}}
{{- include "sigstream.table" (dict "name" "storage" "settings" (dict "folder" "/var/lib/sigstream")) -}}
{{- include "sigstream.table" (dict "name" "limits" "settings" .Values.limits) -}}
{{- include "sigstream.table" (dict "name" "logging" "settings" .Values.logging) -}}
{{- with (.Values.schemaRegistry).settings }}{{ include "sigstream.table" (dict "name" "schema_registry" "settings" .) }}{{ end -}}
{{- with .Values.fields }}{{ include "sigstream.table" (dict "name" "fields" "settings" .) }}{{ end -}}
{{- with .Values.routing -}}
{{- range $model, $profile := .models -}}
{{- if not (hasKey $.Values.profiles $profile) }}{{ fail (printf "routing.models sends %s to %s, which is not one of profiles" $model $profile) }}{{ end -}}
{{- end -}}
{{- if and .default_profile (not (has .default_profile (append (keys $.Values.profiles) "*"))) }}{{ fail "routing.default_profile must be the name of one of profiles, or \"*\"" }}{{ end -}}
{{- include "sigstream.table" (dict "name" "routing" "settings" .) -}}
{{- end -}}
{{- range $name, $profile := .Values.profiles -}}
{{- $settings := set (deepCopy $profile) "key_file" (printf "/secrets/keys/%s" $name) -}}
{{- include "sigstream.table" (dict "name" (printf "profiles.%q" $name) "settings" $settings) -}}
{{- end -}}
{{- end -}}
