#!/bin/sh
# cable.sh NUMBER: moves this container from the testbed's network to address NUMBER on a router's LAN.
# A node then runs in its network namespace, and so needs no privilege of its own.
#
# The LAN cannot be a Docker network, because an internal one drops packets for any other subnet.
set -eu

# Docker's name server still answers for the network that this leaves.
ip link set eth0 down
ip address flush dev eth0

# This container shares the router's processes, so process 1 is in the router's network namespace.
ip link add lan up type veth peer name "to-$1" group 1 netns 1
ip address add "198.51.100.$1/24" dev lan
ip route add default via 198.51.100.1
exec sleep infinity
