#!/usr/bin/env bash
# Tries the chart and Dask's operator in real pods, on a one-node Kubernetes with a pod network.
#   sudo deploy/try-pods.sh IMAGE.tar FOLDER [TRIAL...]
# IMAGE.tar is the Dockerfile's image, saved as localhost/tgpe:trial. FOLDER gets the logs.
# The trials are chart, operator and faults. docs/kubernetes.md lists the programs that it needs.
#
# All runs in network, mount and process namespaces of its own, which end with the script.
set -euo pipefail

if [ $$ != 1 ]; then
    [ $# -ge 2 ] || { sed -n '2,5s/^# //p' "$0" >&2; exit 2; }
    for program in conntrack containerd coredns ctr curl etcd helm ip iptables kopf kube-apiserver \
        kube-controller-manager kube-proxy kube-scheduler kubectl kubelet openssl runc tgpe weed; do
        command -v $program > /dev/null || { echo "$program is not on the PATH." >&2; exit 2; }
    done
    exec unshare --net --mount --pid --fork --mount-proc --kill-child \
        env -i PATH="$PATH" LANG=C.UTF-8 CNI_PATH="${CNI_PATH:-/usr/lib/cni}" bash "$0" "$@"
fi

deploy=$(dirname "$(realpath "$0")") archive=$(realpath "$1") folder=$(realpath -m "$2")
shift 2
[ $# -gt 0 ] || set -- chart operator faults
mkdir -p "$folder"
work=$(mktemp -d -p "$folder" trial-XXXX)
cd "$work"
export HOME=$work KUBECONFIG=$work/kubeconfig
node=10.244.0.1 image=localhost/tgpe
python=$(dirname "$(command -v tgpe)")/python
# Long enough for each worker to get some runs.
study=(escape-times --set realizations=4 --set 'temperature=[0.55, 0.5]')

say() { echo "== $1 (at $SECONDS s)"; }
fail() { echo "FAILED: $1. The logs are in $work." >&2; kubectl get pods >&2; exit 1; }
daemon() { "$@" > "$1.log" 2>&1 & }
await() {
    local end=$((SECONDS + 400))
    until "$@" > await.log 2>&1; do
        [ $SECONDS -lt $end ] || fail "waited in vain for: $*"
        sleep 1
    done
}
says() { "${@:2}" 2>&1 | grep -E -- "$1"; }
none_left() { local left; left=$(kubectl get "$@" --output name) && [ -z "$left" ]; }

isolate() {
    mount --make-rshared /
    mount -t tmpfs none /run
    mount -t tmpfs none /var/lib
    mount -t tmpfs none /var/log
    # A kubelet would change the machine's cgroups and kernel settings. So limits are not enforced.
    findmnt -rn -t cgroup,cgroup2 -o TARGET | xargs -n 1 mount -o remount,bind,ro
    mount --bind /proc/sys/net /proc/sys/net  # these belong to the network namespace
    mount --rbind /proc/sys /proc/sys
    mount -o remount,bind,ro /proc/sys
    for wish in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1; do
        echo "${wish#*=}" > "/run/${wish//[\/=]/_}"
        mount --bind "/run/${wish//[\/=]/_}" "/proc/sys/${wish%=*}"
    done
    ip link set lo up
    ip link add pods address 02:00:00:00:00:01 type bridge
    ip address add $node/24 dev pods
    ip link set pods up
    ip route add default dev pods
    # As in a pod, for the operator's controller.
    printf 'nameserver %s\nsearch svc.cluster.local\n' $node > resolv.conf
    mount --bind resolv.conf /etc/resolv.conf
}

start_control_plane() {
    openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out crt -subj /CN=trial \
        -addext "subjectAltName=IP:$node,IP:10.96.0.1" 2> openssl.log
    local token
    token=$(openssl rand -hex 16)
    echo "$token,admin,1,system:masters" > tokens.csv
    cat > kubeconfig << END
apiVersion: v1
kind: Config
current-context: trial
contexts: [{name: trial, context: {cluster: trial, user: trial, namespace: default}}]
clusters: [{name: trial, cluster: {server: "https://$node:6443", certificate-authority: $work/crt}}]
users: [{name: trial, user: {token: "$token"}}]
END
    daemon etcd --data-dir /run/etcd
    daemon kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address=$node \
        --tls-cert-file=crt --tls-private-key-file=key --token-auth-file=tokens.csv \
        --authorization-mode=RBAC --service-cluster-ip-range=10.96.0.0/24 \
        --service-account-key-file=crt --service-account-signing-key-file=key \
        --service-account-issuer=https://trial --kubelet-preferred-address-types=InternalIP
    await kubectl get --raw /readyz
    local alone=(--kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0)
    daemon kube-scheduler "${alone[@]}"
    daemon kube-controller-manager "${alone[@]}" --service-account-private-key-file=key \
        --root-ca-file=crt --flex-volume-plugin-dir=/run/flex
}

# Every pod needs an image that only waits.
make_pause_image() {
    mkdir pause
    (
        cd pause
        # shellcheck disable=SC2046
        tar -chf layer.tar /bin/sleep $(ldd /bin/sleep | grep -o '/[^ ]*') 2> tar.log
        printf '{"os": "linux", "architecture": "%s", "config": {"Cmd": ["/bin/sleep", "1d"]},
            "rootfs": {"type": "layers", "diff_ids": ["sha256:%s"]}}' \
            "$(uname -m | sed "s,x86_64,amd64,; s,aarch64,arm64,")" "$(sha256sum < layer.tar | cut -c -64)" > config.json
        echo '[{"Config": "config.json", "RepoTags": ["localhost/pause:1"],
            "Layers": ["layer.tar"]}]' > manifest.json
        tar -cf ../pause.tar manifest.json config.json layer.tar
    )
}

start_node() {
    mkdir cni
    cat > cni/pods.conflist << END
{"cniVersion": "0.4.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "pods", "isDefaultGateway": true, "hairpinMode": true,
  "ipam": {"type": "host-local", "subnet": "10.244.0.0/24"}}]}
END
    printf '#!/bin/sh\nexec %s --rootless=true "$@"\n' "$(command -v runc)" > runc-without-cgroups
    chmod +x runc-without-cgroups
    cat > containerd.toml << END
version = 2
root = "$work/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
disable_cgroup = true
disable_apparmor = true
restrict_oom_score_adj = true
cni = { bin_dir = "$CNI_PATH", conf_dir = "$work/cni" }
[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options = { BinaryName = "$work/runc-without-cgroups" }
END
    daemon containerd --config containerd.toml
    await ctr version
    make_pause_image
    for tar in pause.tar "$archive"; do ctr --namespace k8s.io images import "$tar" >> ctr.log; done
}

join_node() {
    cat > kubelet.yaml << END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupsPerQOS: false
enforceNodeAllocatable: []
protectKernelDefaults: true
failSwapOn: false
oomScoreAdj: 0
clusterDNS: [$node]
clusterDomain: cluster.local
resolvConf: ""
podLogsDir: $work/pods
imageGCHighThresholdPercent: 100
evictionHard: {memory.available: 100Mi}
END
    daemon kubelet --config=kubelet.yaml --kubeconfig="$KUBECONFIG" --hostname-override=node \
        --node-ip=$node --volume-plugin-dir=/run/flex
    # Masquerading brings the answers back through the node, even with no br_netfilter.
    daemon kube-proxy --kubeconfig="$KUBECONFIG" --hostname-override=node --masquerade-all \
        --conntrack-max-per-core=0 --conntrack-tcp-timeout-established=0 \
        --conntrack-tcp-timeout-close-wait=0 --oom-score-adj=0
    printf '. {\nbind %s\nkubernetes cluster.local {\nkubeconfig %s\n}\n}\n' $node "$KUBECONFIG" \
        > Corefile
    daemon coredns
    await kubectl wait --for=condition=Ready node/node
    await kubectl get serviceaccount default
    await getent hosts kubernetes.default
}

equals_a_local_run() {
    [ -d local ] || tgpe run "${study[@]}" --catalog local --workers 1
    "$python" -c 'import sys, tgpe
a, b = (tgpe.open_catalog(where).search().to_xarray() for where in sys.argv[1:])
sys.exit(not a.equals(b))' local "$1" || fail "$1 differs from a local run"
}

try_chart() {
    mkdir -m 755 volume  # root's, and fsGroup does not apply to it
    kubectl apply --filename - << END
apiVersion: v1
kind: PersistentVolume
metadata: {name: catalog}
spec: {capacity: {storage: 10Gi}, accessModes: [ReadWriteMany], hostPath: {path: $work/volume}}
END
    cat > values.yaml << END
image: {repository: $image, tag: trial}
studies: [${study[0]}]
settings: ["${study[2]}", "${study[4]}"]
workers: {resources: {requests: {cpu: 100m}}}
END
    local release=(helm upgrade --install tgpe "$deploy/helm" --values values.yaml)
    say "A volume that user 1000 cannot write"
    "${release[@]}"
    await says "catalog.volume.chown=true" kubectl logs job/tgpe-run-1
    cat await.log
    await kubectl wait --for=condition=Failed job/tgpe-run-1

    say "Workers that no node takes"
    release+=(--set catalog.volume.chown=true)
    "${release[@]}" --set workers.nodeSelector.gpu=many > helm.log
    kubectl scale deployment/tgpe-worker --replicas 0  # or the old ones would stay
    await none_left pods --selector app.kubernetes.io/component=worker
    kubectl scale deployment/tgpe-worker --replicas 2
    await says "No worker for .* is pending: .*selector" kubectl logs job/tgpe-run-2
    cat await.log

    say "A study on two workers"
    "${release[@]}" > helm.log
    await kubectl wait --for=condition=Complete job/tgpe-run-3
    kubectl logs job/tgpe-run-3
    kubectl get pods --output wide
    local workers
    workers=$(kubectl logs deployment/tgpe-scheduler |
        grep -oE 'Register worker.*tls://10\.244\.0\.[0-9]+' | sort -u | wc -l)
    [ "$workers" -ge 2 ] || fail "only $workers workers came over TLS"
    equals_a_local_run volume

    say "The dashboard's token"
    local page=http://tgpe-dashboard.default:5006/ token
    token=$(kubectl get secret tgpe-token --output 'jsonpath={.data.token}' | base64 --decode)
    await curl --fail --silent --output page.html "$page?token=$token"
    [ "$(curl --silent --output page.html --write-out '%{http_code}' $page)" = 403 ] ||
        fail "the dashboard did not ask for its token"
    helm uninstall tgpe
}

start_operator() {
    [ ! -e kopf.log ] || return 0
    local package
    package=$("$python" -c 'import dask_kubernetes as x; print(x.__path__[0])')
    kubectl create --filename "$package"/operator/deployment/helm/dask-kubernetes-operator/crds
    kubectl wait --for=condition=Established crd --all
    daemon kopf run --module dask_kubernetes.operator.controller --all-namespaces --standalone

    export AWS_ACCESS_KEY_ID=trial AWS_SECRET_ACCESS_KEY=trial AWS_EC2_METADATA_DISABLED=true
    export AWS_ENDPOINT_URL=http://$node:8333
    mkdir s3
    echo '{"identities": [{"name": "trial", "actions": ["Admin", "Read", "Write", "List"],
        "credentials": [{"accessKey": "trial", "secretKey": "trial"}]}]}' > s3.json
    daemon weed server -s3 -s3.config=s3.json -dir=s3 -ip=$node -master.telemetry=false \
        -master.volumeSizeLimitMB=256 -volume.max=30
    kubectl create secret generic s3 \
        --from-literal=AWS_ACCESS_KEY_ID=trial --from-literal=AWS_SECRET_ACCESS_KEY=trial
    await "$python" -c 'import s3fs; s3fs.S3FileSystem().mkdir("trial")'
    local share=$(($(nproc) * 300))m  # room for the scheduler and two of the four workers
    {
        echo 'port_forward_cluster_ip = true  # as from a laptop'
        sed -e "s|REGISTRY/tgpe:[0-9.]*|$image:trial|" -e "/^resources/s/\"1\"/\"$share\"/" \
            -e 's/^maximum_jobs = [0-9]*/maximum_jobs = 4/' "$deploy/clusters/kubernetes.toml"
        printf '[[env]]\nname = "%s"\nvalue = "%s"\n' \
            AWS_ENDPOINT_URL "$AWS_ENDPOINT_URL" AWS_EC2_METADATA_DISABLED true
    } > cluster.toml
}

try_operator() {
    start_operator
    say "A study through the operator"
    timeout 600 tgpe run "${study[@]}" --cluster cluster.toml --catalog s3://trial/results ||
        fail "the study through the operator"
    equals_a_local_run s3://trial/results

    say "Scaling down, with two pods busy and two pending"
    cat > nap.py << END
import time, tgpe, xarray
class Nap(tgpe.Experiment):
    name = "nap"
    def simulate(self, run):
        time.sleep(25)
        return xarray.Dataset({"rested": 1.0})
END
    printf 'experiment = "nap.py:Nap"\nrealizations = 4\n[parameters]\nresolution = 8\n' > nap.toml
    timeout 600 tgpe run nap.toml --cluster cluster.toml --catalog s3://trial/naps ||
        fail "the study that scales down"
    grep "Scaled worker group .* to 2 workers" kopf.log || fail "the pending pods stayed"
    ! grep "Workers to close" kopf.log || fail "the operator chose which workers to retire"
    await none_left daskclusters,pods,secrets --field-selector metadata.name!=s3
}

try_fault() {
    say "$1"
    { echo 'patience = "25 s"'; sed "$2" cluster.toml; } > faulty.toml
    if timeout 200 tgpe run "${study[@]}" --cluster faulty.toml --catalog s3://trial/faulty \
        2>&1 | tee faulty.log; then
        fail "it finished with $1"
    fi
    grep -q "No worker starts.*$3" faulty.log || fail "it did not say $3"
    await none_left daskclusters
}

try_faults() {
    start_operator
    try_fault "A wrong image" "s/:trial/:wrong/" ImagePullBackOff
    try_fault "A missing Secret" 's/name = "s3"/name = "lost"/' CreateContainerConfigError
}

say "Starting Kubernetes in $work"
isolate
start_node &
importing=$!
start_control_plane
wait $importing
join_node
for trial; do "try_$trial"; done
say "All passed"
