#!/usr/bin/env bash
# The Debian package, built from the binaries in LASLIN_BIN_DIR and unpacked: its programs, unit,
# config, man pages and completions, and the metrics of a live daemon.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
# shellcheck source-path=SCRIPTDIR source=pair.bash
source "$(dirname "${BASH_SOURCE[0]}")/pair.bash"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

install_packages curl dpkg-dev jq man-db procps systemd
# After Debian 12, promtool has its own package.
((EUID != 0)) || apt-get update -qq
holder=prometheus
! apt-cache show promtool 2>/dev/null | grep -x 'Package: promtool' >/dev/null || holder=promtool
unpack "$holder"
promtool=$tools/$holder/usr/bin/promtool

package=$(LASLIN_BIN_DIR=$bin deploy/package.sh "$work/out")
root=$work/root
dpkg-deb --raw-extract "$package" "$root"
expect "the package depends on libc" libc6 "$(dpkg-deb --field "$package" Depends | grep -o libc6)"
expect "every file is root's" root/root "$(dpkg-deb --contents "$package" | awk '{print $2}' | sort -u)"

# The tool looks for the unit's program, so this copy of the unit names the unpacked one.
sed "s,^ExecStart=,&$root," "$root/lib/systemd/system/laslind.service" >"$work/laslind.service"
complaints=$(MANPATH=$root/usr/share/man systemd-analyze verify "$work/laslind.service" 2>&1) ||
    fail "systemd-analyze verify: $complaints"
expect "systemd-analyze verify" "" "$(grep laslind <<<"$complaints")"
systemd-analyze security --offline=true --threshold=20 "$work/laslind.service" | tail -1
expect "the unit gives up on a daemon that keeps failing, and waits for a slow leave" \
    "StartLimitIntervalSec StartLimitBurst TimeoutStopSec" \
    "$(grep -oE '^(StartLimit\w+|TimeoutStopSec)' "$work/laslind.service" | xargs)"

install -D -m 644 -t "$work/laslind.service.d" "$root/usr/share/laslin/tun.conf"
expect "systemd-analyze verify, with tun.conf" "" \
    "$(MANPATH=$root/usr/share/man systemd-analyze verify "$work/laslind.service" 2>&1 | grep laslind)"

# The script runs twice, on accounts of its own in which the group is already there.
mkdir "$work/etc"
echo 'root:x:0:0::/root:/bin/sh' >"$work/etc/passwd"
printf '%s\n' root:x:0: laslin:x:321: >"$work/etc/group"
# shellcheck disable=SC2016
unshare --map-root-user --mount sh -ec \
    'mount --bind "$1" /etc; mount -t tmpfs none /run; "$2" configure; "$2" configure' \
    sh "$work/etc" "$root/DEBIAN/postinst"
expect "postinst puts the user in a group that exists" 321 "$(awk -F: '$1 == "laslin" {print $4}' "$work/etc/passwd")"

for page in man8/laslind.8 man1/laslinctl.1 man1/laslinctl-send.1; do
    man --local-file "$root/usr/share/man/$page.gz" | grep -F -- --data-dir >/dev/null ||
        fail "the man page of $page lacks --data-dir"
done
echo "ok: man pages"

# completed PROGRAM WORD: what bash offers for the word.
completed() (
    set +eu
    # shellcheck source=/dev/null
    source "$root/usr/share/bash-completion/completions/$1"
    COMP_WORDS=("$1" "$2") COMP_CWORD=1
    "_$1" "$1" "$2" "$1"
    echo "${COMPREPLY[*]}"
)
expect "completions" "--bootstrap status" "$(completed laslind --boo) $(completed laslinctl sta)"

start_pair "$root/usr/bin" --config "$root/etc/laslin/laslind.toml" --metrics 127.0.0.1:0
pass_message "the package's programs pass a message"

url=$(grep -i metrics "$work/1.log" | grep -oE '127\.0\.0\.1:[0-9]+')
curl -fsS --noproxy '*' "$url/health" >/dev/null
curl -fsS --noproxy '*' "$url/metrics" >"$work/metrics"
"$promtool" check metrics <"$work/metrics"
expect "promtool check metrics, which count that message" "laslin_messages_sent_total 1" \
    "$(grep '^laslin_messages_sent_total' "$work/metrics")"
stop_pair

expect "docs/operating.md lists every metric" "$(awk '/^# TYPE/ {print $3}' "$work/metrics" | sort | xargs)" \
    "$(grep -oP '^\| `\Klaslin_\w+' docs/operating.md | sort | xargs)"
expect "docs/laslind.md lists every flag" \
    "$("$bin/laslind" -h | grep -oP '^ +(-\w, )?\K--[a-z-]+' | sort | xargs)" \
    "$(grep -oP '^\| `\K--[a-z-]+' docs/laslind.md | sort -u | xargs)"
"$promtool" check rules deploy/alerts.yml
