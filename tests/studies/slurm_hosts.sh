#!/usr/bin/env bash
# A Slurm cluster of a login node and two nodes, on a bridge with no route out, until standard input ends. Each
# mounts FOLDER/disk at FOLDER/home through FUSE, and so has caches and locks of its own, as under NFS with nolock.
set -euo pipefail
[[ $$ == 1 ]] || { echo "run this under unshare --pid" >&2; exit 2; }
folder=$1
cd "$folder"
mkdir -p disk home

hostname login
printf '127.0.0.1 localhost\n10.78.0.1 login\n10.78.0.2 node1\n10.78.0.3 node2\n' >hosts
mount --bind hosts /etc/hosts
mount -t tmpfs none /run
mount -t tmpfs none /etc/slurm
mount -t tmpfs none /mnt
ip link set lo up
ip link add lab type bridge
ip address add 10.78.0.1/24 dev lab
ip link set lab up

mkdir -m 755 /run/munge
mungekey --create --keyfile=/run/munge/key
munged --force --key-file=/run/munge/key --log-file="$folder/munge.log" --seed-file=/run/munge/seed
cat >/etc/slurm/slurm.conf <<END
ClusterName=lab
SlurmctldHost=login
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool-%n
SlurmdPidFile=/run/%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/%n.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AuthInfo=cred_expire=5
MinJobAge=3600
MailProg=/bin/true
ReturnToService=2
NodeName=node[1-2] CPUs=3
PartitionName=all Nodes=ALL Default=YES
END
slurmctld

start_node() {
    local name=$1 address=$2
    unshare --net --pid --mount --uts --fork --mount-proc bash -c "
        hostname $name
        mount -t tmpfs none /mnt; mount -t tmpfs none /dev/shm; bindfs disk home
        until ip link show $name &>/dev/null; do sleep 0.1; done
        ip link set lo up; ip address add $address/24 dev $name; ip link set $name up
        slurmd -D & wait" >/dev/null 2>&1 &
    local host=$!
    until [[ $(readlink /proc/$host/ns/net) != $(readlink /proc/1/ns/net) ]]; do sleep 0.1; done
    ip link add "to-$name" type veth peer name "$name" netns $host
    ip link set "to-$name" master lab up
}
start_node node1 10.78.0.2
start_node node2 10.78.0.3
bindfs disk home
timeout 60 sh -c 'until [ "$(sinfo --noheader --states=idle --format=%D)" = 2 ]; do sleep 0.2; done'
echo ready
cat >/dev/null
