#!/bin/bash
# Builds LASLiN in release, fetches the other overlays, and runs the benchmark with the given options.
#
# LASLIN_BIN_DIR names a directory with a ready laslind. Nothing is built if it
# also holds laslin-bench.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
binaries=${LASLIN_BIN_DIR:-$target/release}
bench=$binaries/laslin-bench
peers=$target/bench/peers

build() {
    (cd "$root" && cargo build --release --locked --workspace --target-dir "$target" "$@")
}

# Takes the newest packages of this Debian and its backports, with package lists of its own. They are
# unpacked instead of installed, so that no service starts.
fetch_peers() (
    command -v apt-get >/dev/null && cd "$scratch" && mkdir -p lists/partial peers || exit
    # shellcheck source=/dev/null
    release=$(. /etc/os-release && echo "$VERSION_CODENAME")
    keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    printf "deb [signed-by=$keyring] http://deb.debian.org/debian %s main\n" "$release"{,-backports} >sources.list
    apt=(apt-get -qq -o APT::Sandbox::User=root -o Dir::Etc::SourceList="$PWD/sources.list"
        -o Dir::Etc::SourceParts=/dev/null -o Dir::State::Lists="$PWD/lists" -o Dir::Cache="$PWD")
    "${apt[@]}" update || exit
    for package in yggdrasil wireguard-go nebula wireguard-tools; do
        "${apt[@]}" -t "$release-backports" download "$package" && dpkg-deb --extract "$package"_*.deb files || exit
        [[ $package == *-tools ]] || echo "$package $(dpkg-deb --field "$package"_*.deb Version)" >>peers/versions
    done
    cp files/usr/sbin/yggdrasil files/usr/bin/{wireguard-go,wg,nebula,nebula-cert} peers &&
        mkdir -p "$(dirname "$peers")" && mv -T peers "$peers"
)

if [[ -z ${LASLIN_BIN_DIR:-} ]]; then
    build --bins
elif [[ ! -x $bench ]]; then
    build --bin laslin-bench
    bench=$target/release/laslin-bench
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if ((EUID == 0)) && [[ -z ${PEERS_DIR:-} ]]; then
    if [[ -e $peers/versions ]] || fetch_peers >&2; then
        export PEERS_DIR=$peers
    else
        echo "cannot fetch the other overlays from Debian; PEERS_DIR names a directory with your own" >&2
    fi
fi

LASLIN_BIN_DIR=$binaries TMPDIR=$scratch "$bench" "$@"
