# A Grid Engine of one node, from Debian's packages, in $SGE_ROOT. It needs its own namespaces.
set -eu
ip link set lo up
hostname localhost
share=/usr/share/gridengine programs=/usr/lib/gridengine
cd "$SGE_ROOT"
mkdir -p default/common spool/{db,qmaster,execd}
for part in bin lib util utilbin; do ln -s /var/lib/gridengine/$part .; done
echo localhost > default/common/act_qmaster
sed -e "s|^admin_user .*|admin_user none|" \
    -e "s|^spooling_params .*|spooling_params $PWD/spool/db|" \
    -e "s|^qmaster_spool_dir .*|qmaster_spool_dir $PWD/spool/qmaster|" \
    $share/default-bootstrap > default/common/bootstrap
sed -e "s|^execd_spool_dir .*|execd_spool_dir $PWD/spool/execd|" \
    -e "s|^mailer .*|mailer /bin/true|" -e "s|^login_shells .*|login_shells none|" \
    -e "s|^\(min_[ug]id\) .*|\1 0|" $share/default-configuration > configuration
export LD_LIBRARY_PATH=$programs
$programs/spoolinit berkeleydb libspoolb "$PWD/spool/db" init
$programs/spooldefaults.bin configuration configuration
$programs/spooldefaults.bin complexes $share/util/resources/centry
$programs/spooldefaults.bin usersets $share/util/resources/usersets
$programs/spooldefaults.bin managers root

SGE_ND=1 $programs/sge_qmaster > qmaster.log &
until qconf -sh; do sleep 0.3; done
qconf -as localhost
qconf -ssconf | sed "s|^schedule_interval .*|schedule_interval 0:0:1|" > scheduler
qconf -Msconf scheduler
qconf -sq | sed -e "s|^qname .*|qname all.q|" -e "s|^hostlist .*|hostlist localhost|" \
    -e "s|^slots .*|slots 8|" -e "s|^load_thresholds .*|load_thresholds NONE|" \
    -e "s|^pe_list .*|pe_list NONE|" -e "s|^shell .*|shell /bin/bash|" \
    -e "s|^notify .*|notify 0:0:10|" > queue
qconf -Aq queue
SGE_ND=1 $programs/sge_execd > execd.log &
until qstat -f | grep -q 'all.q.*amd64 *$\|all.q.*arm64 *$'; do sleep 0.3; done
touch ready
wait
