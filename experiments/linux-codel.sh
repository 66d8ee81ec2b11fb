#!/usr/bin/env bash
# Cubic through Linux's own CoDel at 20 Mbit/s and 80 ms, to set beside a lab's: scripts/vm experiments/linux-codel.sh
# For each of three flows on links of their own, it prints the share of the goodput in each 5 s.

set -euo pipefail

one_flow() {
    local sender=sender$1 router=router$1 receiver=receiver$1
    for name in "$sender" "$router" "$receiver"; do ip netns add "$name"; done
    ip -n "$router" link add name back type veth peer name eth0 netns "$sender"
    ip -n "$router" link add name forth type veth peer name eth0 netns "$receiver"
    ip -n "$router" link add name bridge up type bridge
    for port in back forth; do ip -n "$router" link set dev "$port" master bridge up; done
    ip -n "$sender" address add 192.0.2.1/24 dev eth0
    ip -n "$receiver" address add 192.0.2.2/24 dev eth0
    for name in "$sender" "$receiver"; do ip -n "$name" link set dev eth0 up gso_max_segs 1; done
    tc -n "$router" qdisc add dev back root netem delay 80ms limit 10000
    tc -n "$router" qdisc add dev forth root handle 1: htb default 1
    # The rate counts Ethernet's header, which a lab's does not.
    tc -n "$router" class add dev forth parent 1: classid 1:1 htb rate 20187kbit quantum 1514
    tc -n "$router" qdisc add dev forth parent 1:1 codel noecn
    ip netns exec "$receiver" timeout 90 iperf3 --server --one-off --interval 5 --format k |
        awk '/Kbits/ && !/receiver/ && ++count <= 9 { printf "%.2f ", $7 / 19307 } END { print "" }' &
    until ip netns exec "$receiver" ss -Hltn | grep -q 5201; do sleep 0.2; done
    ip netns exec "$sender" timeout 80 iperf3 --client 192.0.2.2 --congestion cubic --time 45 >/dev/null
    wait
}

for flow in 1 2 3; do one_flow "$flow" & done
wait
