#!/bin/sh
# router.sh KIND: a home router between its own LAN and the testbed's network. It lets in only replies.
set -eu

case $1 in
cone) flags='' blocked='' ;;
symmetric) flags=fully-random blocked='' ;;
tcp-only) flags='' blocked='oifname "eth0" meta l4proto 17 drop;' ;;
*)
    echo "a router is cone, symmetric or tcp-only, not $1" >&2
    exit 2
    ;;
esac

# The input chain drops unsolicited packets before conntrack confirms them. Otherwise a packet that comes
# early claims the port, and the host's own packets then leave from another.
nft "table ip router {
    chain input { type filter hook input priority filter; policy drop; };
    chain forward {
        type filter hook forward priority filter; policy drop;
        $blocked
        iifname \"lan\" accept; ct state established,related accept;
    };
    chain postrouting { type nat hook postrouting priority srcnat; oifname \"eth0\" masquerade $flags; };
}"
ip link add lan up type bridge
ip address add 198.51.100.1/24 dev lan

# cable.sh puts its end of each cable in group 1.
while sleep 0.5; do
    ip link set group 1 master lan up 2>/dev/null || true
done
