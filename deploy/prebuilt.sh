#!/usr/bin/env bash
# Fills deploy/bin for the Dockerfile's `prebuilt` target: this host's laslind, laslinctl and sh,
# and the libraries that they load. The routers of the testbed also get its ip and nft.
# It builds the binaries unless LASLIN_BIN_DIR names them.
set -euo pipefail
if (($#)) || [[ $(uname -s) != Linux ]]; then
    echo "usage, on Linux: [LASLIN_BIN_DIR=DIR] $0" >&2
    exit 2
fi
# shellcheck source-path=SCRIPTDIR source=binaries.bash
source "$(dirname "${BASH_SOURCE[0]}")/binaries.bash"
umask 022

out=$top/deploy/bin
root=$out/root
rm -rf "$root" "$out/nat"
mkdir -p "$root/etc" "$out/data"

# add FILE PATH: puts a program in the image, and each library where the loader expects it.
add() {
    local library
    install -D "$1" "$root$2"
    # ldd fails on a static program, which needs nothing.
    for library in $({ ldd "$1" 2>/dev/null || true; } | grep -o '/[^ ]*'); do
        install -D "$library" "$root$library"
    done
}

add "$bin/laslind" /usr/local/bin/laslind
add "$bin/laslinctl" /usr/local/bin/laslinctl
add /bin/sh /bin/sh

# Before 2.34, glibc looks names up through modules that ldd does not list.
while read -r libc; do
    libc=${libc#"$root"}
    for module in "${libc%/*}"/libnss_{files,dns}.so.2; do
        [[ ! -e $module ]] || add "$module" "$module"
    done
done < <(find "$root" -name libc.so.6)
echo "hosts: files dns" >"$root/etc/nsswitch.conf"

# For predictions from https URLs.
for roots in /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt; do
    [[ ! -e $roots ]] || install -D -m 644 "$roots" "$root/etc/ssl/certs/ca-certificates.crt"
done

root=$out/nat
add /bin/sh /bin/sh
for tool in ip nft sleep; do
    if found=$(PATH=$PATH:/usr/sbin:/sbin command -v "$tool"); then
        add "$found" "/bin/$tool"
    else
        echo "This host has no $tool, which only the testbed's nat profile needs." >&2
    fi
done

echo "deploy/bin is ready. To start the testbed from it:"
echo "  TESTBED_TARGET=prebuilt docker compose up --build -d"
