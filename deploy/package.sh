#!/usr/bin/env bash
# Builds the Debian package into DIR (default: target/debian) and prints its path. It builds the
# binaries unless LASLIN_BIN_DIR names them. It needs dpkg-dev, and no root.
set -euo pipefail
if (($# > 1)) || [[ ${1:-} == -* ]]; then
    echo "usage: [LASLIN_BIN_DIR=DIR] $0 [DIR]" >&2
    exit 2
fi
if ! command -v dpkg-shlibdeps >/dev/null; then
    echo "package.sh: dpkg-shlibdeps is missing; run: apt install dpkg-dev" >&2
    exit 1
fi
# shellcheck source-path=SCRIPTDIR source=binaries.bash
source "$(dirname "${BASH_SOURCE[0]}")/binaries.bash"
umask 022

out=${1:-$top/target/debian}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/laslin
share=$root/usr/share
doc=$share/doc/laslin

install -D --strip -t "$root/usr/bin" "$bin/laslind" "$bin/laslinctl"
install -D -m 644 -t "$root/lib/systemd/system" "$top/deploy/laslind.service"
install -D -m 644 -t "$root/etc/laslin" "$top/deploy/laslind.toml"
install -D -m 644 -t "$share/laslin" "$top/deploy/tun.conf"
install -D -m 644 -t "$share/polkit-1/rules.d" "$top/deploy/laslin.rules"
install -D -t "$root/DEBIAN" "$top"/deploy/debian/{postinst,prerm,postrm}
echo /etc/laslin/laslind.toml >"$root/DEBIAN/conffiles"

# completions SHELL PATH: both programs' scripts, at PATH with the program's name in place of %.
completions() {
    mkdir -p "$share/${2%/*}"
    "$bin/laslind" --completions "$1" >"$share/${2/\%/laslind}"
    "$bin/laslinctl" completions "$1" >"$share/${2/\%/laslinctl}"
}
completions bash bash-completion/completions/%
completions fish fish/vendor_completions.d/%.fish
completions zsh zsh/vendor-completions/_%

"$bin/laslinctl" manpages "$share/man/man1"
mkdir "$share/man/man8"
"$bin/laslind" --man >"$share/man/man8/laslind.8"
gzip -9n "$share"/man/*/*

install -D -m 644 -t "$doc" "$top/README.md"
cp -r --no-preserve=mode "$top/docs" "$doc"
install -D -m 644 -t "$share/laslin/proto/laslin" "$top/proto/laslin/api.proto"
cat - "$top/LICENSE-MIT" >"$doc/copyright" <<EOF
LASLiN may be used under the MIT license, below, or the Apache License 2.0, which is in
/usr/share/common-licenses/Apache-2.0. The programs also contain the Rust crates that the source's
Cargo.lock lists, each under its own license.

EOF

read -r _ version < <("$bin/laslind" --version)
# To Debian, 1.0~rc1 comes before 1.0.
version=${version/-/\~}
architecture=$(dpkg --print-architecture)
echo "Source: laslin" >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/laslin/usr/bin/*)
cat >"$root/DEBIAN/control" <<EOF
Package: laslin
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-the LASLiN authors}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: ${libraries#*=}, passwd, procps
Recommends: ca-certificates
Section: net
Priority: optional
Description: peer-to-peer overlay that shapes itself to its traffic
 laslind joins hosts into an encrypted overlay network, and brings the ones that
 talk most close together. laslinctl sends messages and requests through it,
 carries TCP services over it, and shows its shape. A network device or a proxy
 lets any other program use it.
EOF
(cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)

mkdir -p "$out"
package=$out/laslin_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >/dev/null
echo "$package"
