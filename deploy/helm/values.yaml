# Build the image from the repository's Dockerfile. None is published.
image:
  repository: ""
  tag: ""  # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []  # names of Secrets

# What the Job runs: names from `tgpe studies`, or from `files`. With none there is no Job.
studies: [escape-times, escape-saddle]
# Study files, and the Python files of your own experiments, by name.
files: {}
# KEY=VALUE, as `tgpe run --set` takes them.
settings: []
checkpointInterval: 60  # seconds

# On S3 if `s3.url` is set, and else on a volume that all pods mount.
catalog:
  volume:
    existingClaim: ""  # or else the chart makes one, which `helm uninstall` keeps
    size: 10Gi
    storageClass: ""
    accessMode: ReadWriteMany  # ReadWriteOnce will do on a single node
    # Hand the volume's top folder to the pods' user first. That step runs as root.
    chown: false
  s3:
    url: ""  # s3://BUCKET/FOLDER
    endpoint: ""  # if it is not Amazon's
    region: ""
    secret: ""  # a Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY

workers:
  replicas: 2
  threads: 1  # more pay only for large runs; request as many CPUs
  gracePeriod: 120  # seconds that a deleted worker has to save its runs
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []

scheduler:
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 2Gi}

job:
  backoffLimit: 10  # each new attempt carries on from the catalog
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 2Gi}

dashboard:
  enabled: true
  token:
    enabled: true
    existingSecret: ""  # with the key `token`; or else the chart makes one
  # Behind a proxy of your own.
  prefix: ""
  allowOrigins: []
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 2Gi}

# A scheduler runs any code that it is sent, so it and the workers ask every peer for a key.
tls:
  enabled: true
  existingSecret: ""  # with a self-signed tls.crt and its tls.key; or else the chart makes one

# Lets the Job list the namespace's pods, to say why no worker comes.
rbac:
  create: true

# Only this release's pods may connect.
networkPolicy:
  enabled: true
  # Further NetworkPolicy peers, such as {podSelector: {matchLabels: {app: notebook}}}.
  schedulerClients: []
  dashboardClients: []

serviceAccountName: ""  # for S3 by workload identity
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch  # or each pod's start would visit every stored run
  seccompProfile: {type: RuntimeDefault}
# Further variables of every pod, such as Dask's settings.
env: {}
