#!/usr/bin/env bash
# Three hosts with IPv6 alone, which link through the addresses that their wildcard listeners
# advertise. They are network namespaces on a bridge with no way out. It needs root.
# LASLIN_BIN_DIR names the binaries.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"

if [[ ${1:-} != --inside ]]; then
    install_packages iproute2 jq
    unshare --net --mount "${BASH_SOURCE[0]}" --inside
    exit
fi
[[ -z $(ip -o address) ]] || fail "--inside needs an empty network namespace"

mount -t tmpfs none /run
ip link add lan up type bridge
for id in 1 2 3; do
    ip netns add "host$id"
    ip link add "port$id" up master lan type veth peer name eth0 netns "host$id"
    ip -n "host$id" link set lo up
    ip -n "host$id" -4 address flush dev lo
    ip -n "host$id" address add "2001:db8::$id/64" dev eth0 nodad
    ip -n "host$id" link set eth0 up
    ip netns exec "host$id" "$bin/laslind" --data-dir "$work/net/$id" --id "$id" --shortcuts 0 \
        --bootstrap /ip6/2001:db8::1/tcp/7420 2>"$work/$id.log" &
done

# has_neighbor ID NEIGHBOR
has_neighbor() {
    [[ $(ctl "$1" status --json 2>/dev/null | jq "any(.neighbors[]; .id == \"$2\")") == true ]]
}

# Nodes 2 and 3 are told of node 1 alone, so their link needs an address that one of them advertised.
await has_neighbor 2 3
await has_neighbor 3 2
ctl 2 send 3 there >/dev/null
ctl 3 send 2 back >/dev/null
expect "hosts with IPv6 alone exchange messages" "from 2: there, from 3: back" \
    "$(ctl 3 recv --count 1 --timeout 10s), $(ctl 2 recv --count 1 --timeout 10s)"
expect "a wildcard listener advertises its one real address" \
    "/ip6/2001:db8::3/tcp/7420 /ip6/2001:db8::3/udp/7420/quic-v1" \
    "$(ctl 3 status --json | jq -r '[.addresses[] | sub("/p2p/.*"; "")] | join(" ")')"
