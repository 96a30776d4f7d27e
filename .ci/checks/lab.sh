#!/usr/bin/env bash
# Real daemons on poor lines, in network namespaces with no way out. It needs root.
# LASLIN_BIN_DIR names the binaries, and any arguments go to pytest.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

((EUID == 0)) || fail "the laboratory needs root, to make network namespaces"
install_packages bind9-dnsutils curl iproute2 iputils-ping libiperf0 mount nftables procps util-linux
unpack_sshd
unpack iperf3
export PATH=$tools/openssh-server/usr/sbin:$tools/iperf3/usr/bin:$PATH
environment lab pytest==9.2.0 pytest-xdist==3.9.0

# The tests mostly wait for a slow line, so many more run at once than there are cores.
LASLIN_BIN_DIR=$bin PYTHONDONTWRITEBYTECODE=1 "$tools/lab/bin/pytest" lab --numprocesses 8 --maxschedchunk 1 "$@"
