image:
  # Build it from deploy/Dockerfile and push it where your cluster can pull it.
  repository: sigstream
  tag: ""  # the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

kafka:
  bootstrapServers: kafka:9092
  topicPrefix: sigstream
  # Further [kafka] settings, under their TOML names.
  settings: {}
  tls:
    enabled: false
    # Holds ca.crt, and for mutual TLS tls.crt and tls.key. Without it the system's authorities are trusted.
    # With Strimzi it is <cluster>-cluster-ca-cert.
    existingSecret: ""
    mutual: false
    # For mutual TLS from a secret that holds user.crt and user.key, as that of a Strimzi KafkaUser does.
    userSecret: ""
  sasl:
    mechanism: ""  # PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER
    # For OAUTHBEARER it may hold anything: name its files in `settings`, as /secrets/sasl/<key>.
    existingSecret: ""  # holds password, and username unless that is given below
    username: ""  # with Strimzi, the name of the KafkaUser

schemaRegistry:
  # The [schema_registry] settings, under their TOML names.
  settings: {}
  # It may hold anything: name its files in `settings`, as /secrets/registry/<key>.
  existingSecret: ""

fields: {}  # the [fields] table

# Each profile's key is the entry of this secret that has the profile's name.
keys:
  existingSecret: sigstream-keys

# The [profiles.*] tables, under their TOML names. Set `default: null` to drop this one.
profiles:
  default:
    scheme: kgw
    toolkit: markllm

# Any volume source, mounted at /tokenizer; then set a profile's `tokenizer: /tokenizer/tokenizer.json`.
# An emptyDir can be filled by initContainers. A hub id as `tokenizer` needs no volume, but a route to the hub.
tokenizer:
  volume: {}
initContainers: []

routing: {}  # the [routing] table
limits: {}  # the [limits] table
logging:
  format: json
  level: info

# The HTTP API, served by the detectors behind the Service <name>-http.
http:
  enabled: false
  host: 0.0.0.0
  port: 8080
  existingSecret: ""  # holds token: one or several, one a line, each alone or as `name = token`
  verdictToken: false  # whether that secret also holds verdict-token, which gets the verdict alone
  logToken: false  # whether it also holds log-token, with which a gateway sends its logs
  caseToken: false  # whether it also holds case-token, the only one that reads the archive
  tls:
    existingSecret: ""  # of the type kubernetes.io/tls. Without it tokens and texts travel in the clear.
  # Further [http] settings, under their TOML names.
  settings: {}
  # How long a detector that is being removed goes on listening, so that balancers have time to take it out.
  preStopSeconds: 15
  service:
    type: ClusterIP
    annotations: {}

# The archive of outputs and verdicts, in a PostgreSQL that you run. There is none without the secret.
archive:
  existingSecret: ""  # holds url: postgresql://user:password@host/database
  # Further [archive] settings, under their TOML names: keep_days and documents.
  settings: {}

# Signed receipts.
signing:
  existingSecret: ""  # holds key.pem: the private key, followed by any earlier public keys
  issuer: ""  # the detector's URL or name
  kafka: false  # whether the verdicts on Kafka are signed too
  algorithm: EdDSA  # or Ed25519

metrics:
  host: 0.0.0.0
  port: 9464
  serviceMonitor:
    enabled: false
    interval: 15s
    labels: {}
  rules:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

# Each worker keeps a copy of the bag on a volume of its own. The chart mounts it and sets [storage] folder.
storage:
  # false: Deployments with an emptyDir, so every new pod reads the whole bag from Kafka.
  # true: StatefulSets with a claim for each pod. A claim is deleted on scale-down and on uninstall.
  persistent: false
  # These two apply to the claims. A full bag of the default capacity takes 30 GB, and a merge up to 5 GB more.
  size: 50Gi
  storageClass: ""  # the cluster's default

detector:
  replicas: 2
  # Memory for one profile: the green lists (1 GiB), the process, and 0.5 GiB for a bag of the default capacity.
  # The rest is page cache for the bag's files, which counts against the limit. Verdicts slow down if they do not fit.
  resources:
    requests: {cpu: "1", memory: 3Gi}
    limits: {memory: 4Gi}
  # How many detectors a node's drain may evict at once.
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  # Needs KEDA, and a Prometheus that scrapes the workers. More replicas than partitions would stand idle.
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    lagPerReplica: 10000
    # KEDA calls it from its own namespace, so the address must name that of Prometheus. This is the Prometheus
    # Operator's service in the namespace `monitoring`.
    prometheusAddress: http://prometheus-operated.monitoring.svc:9090

learner:
  # As a detector, with the solver's process besides.
  resources:
    requests: {cpu: 500m, memory: 3584Mi}
    limits: {memory: 5Gi}

# An existing service account, such as one that is bound to an IAM role for MSK. Empty: the namespace's default.
serviceAccountName: ""
extraEnv: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
