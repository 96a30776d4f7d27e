#!/usr/bin/env bash
# Real curl, ssh and Graphviz against an overlay of four daemons in a line. Everything listens on
# loopback. LASLIN_BIN_DIR names the binaries.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"

readonly TRANSFER=1000000000
# What a daemon's peak memory may gain between the first tenth of the transfer and its end.
readonly GROWTH_KIB=$((48 * 1024))

install_packages curl graphviz jq libnss-wrapper python3
unpack_sshd

start_web_server() {
    mkdir "$work/www"
    echo "hello over three hops" >"$work/www/hello"
    head -c "$TRANSFER" /dev/urandom | tee "$work/www/large" | sha256sum >"$work/large.sum"
    python3 -u -m http.server 0 --bind 127.0.0.1 --directory "$work/www" >"$work/web.log" 2>&1 &
    await grep -qs ' port ' "$work/web.log"
    web_port=$(grep -oP ' port \K\d+' "$work/web.log")
}

# It runs without root, for a user that exists only in its own passwd file.
start_ssh_server() {
    local dir=$work/ssh uid=$EUID gid unprivileged=()
    gid=$(id -g)
    mkdir "$dir"
    cp -r "$tools/openssh-server/usr" "$dir"
    ssh-keygen -q -t ed25519 -N '' -f "$dir/host"
    ssh-keygen -q -t ed25519 -N '' -f "$work/user"
    cp "$work/user.pub" "$dir/authorized"
    echo "overlay $(<"$dir/host.pub")" >"$work/known_hosts"
    if ((EUID == 0)); then
        uid=65534 gid=65534
        unprivileged=(setpriv --reuid "$uid" --regid "$gid" --clear-groups)
        chmod o+x "$work"
        chown -R "$uid" "$dir"
    fi
    echo "guest:*:$uid:$gid::$dir:/bin/sh" >"$dir/passwd"
    echo "guest:x:$gid:" >"$dir/group"
    ssh_port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    local options=(-o "ListenAddress=127.0.0.1:$ssh_port" -o "AuthorizedKeysFile=$dir/authorized"
        -o PasswordAuthentication=no -o PidFile=none -o StrictModes=no)
    # Since OpenSSH 9.8, the server is several programs.
    [[ ! -x $dir/usr/lib/openssh/sshd-session ]] || options+=(-o "SshdSessionPath=$dir/usr/lib/openssh/sshd-session")
    [[ ! -x $dir/usr/lib/openssh/sshd-auth ]] || options+=(-o "SshdAuthPath=$dir/usr/lib/openssh/sshd-auth")
    "${unprivileged[@]}" env LD_PRELOAD=libnss_wrapper.so NSS_WRAPPER_PASSWD="$dir/passwd" \
        NSS_WRAPPER_GROUP="$dir/group" "$dir/usr/sbin/sshd" -D -e -f /dev/null -h "$dir/host" \
        "${options[@]}" 2>"$work/sshd.log" &
    await grep -qs 'Server listening' "$work/sshd.log"
}

remote() {
    timeout 60 ssh -F /dev/null -i "$work/user" -o IdentitiesOnly=yes -o IdentityAgent=none -o BatchMode=yes \
        -o UserKnownHostsFile="$work/known_hosts" -o HostKeyAlias=overlay \
        -o ProxyCommand="$bin/laslinctl --data-dir $work/net/1 forward - %n ssh" guest@4 "$@"
}

fetch() {
    curl -q --silent --show-error --fail --noproxy '*' --max-time 100 "http://$web/$1"
}

pid_of() {
    jq --arg id "$1" '.nodes[] | select(.id == $id).pid' "$work/net.json"
}

peak_kib() {
    grep -oP '^VmHWM:\s*\K\d+' "/proc/$(pid_of "$1")/status"
}

# Passes the download on, and kills a forwarder when half of it has come.
interfere() {
    local node
    head -c $((TRANSFER / 10))
    for node in 1 2 4; do
        peak_kib "$node" >"$work/peak.$node"
    done
    head -c $((TRANSFER * 4 / 10))
    kill -KILL "$(pid_of 3)"
    cat
}

start_web_server
start_ssh_server
# Rising heights leave each node only its two adjacent ones.
jq -n '{version: 1, max_height: 7, nodes: [range(1; 5) | {id: tostring, height: .}]}' >"$work/line.json"
start_testnet --plan "$work/line.json" --shortcuts 0 -- \
    --expose "web=127.0.0.1:$web_port" --allow web=1 --expose "ssh=127.0.0.1:$ssh_port" --allow ssh=1
expect "the path has three hops" '["1","2","3","4"]' "$(ctl 1 trace 4 --json | jq -c .path)"

ctl 1 topology --format dot --trace 4 | dot -Tsvg >"$work/dot.svg"
expect "Graphviz draws every node" 4 "$(grep -c 'class="node"' "$work/dot.svg")"
expect "Graphviz draws every link" 3 "$(grep -c 'class="edge"' "$work/dot.svg")"

"$bin/laslinctl" --data-dir "$work/net/1" forward 0 4 web --json >"$work/forward.json" &
await test -s "$work/forward.json"
web=$(jq -r .listen "$work/forward.json")
expect "curl fetches a page" "hello over three hops" "$(fetch hello)"

expect "ssh runs a command" 42 "$(remote 'expr 6 "*" 7' </dev/null)"
head -c 20000000 "$work/www/large" >"$work/upload"
expect "ssh carries 20 MB both ways" "$(sha256sum <"$work/upload")" "$(remote cat <"$work/upload" | sha256sum)"

started=$SECONDS
received=$(fetch large | interfere | sha256sum)
expect "1 GB arrives intact although a forwarder is killed" "$(<"$work/large.sum")" "$received"
echo "the transfer took $((SECONDS - started)) s"
expect "the path now avoids the dead node" '["1","2","4"]' "$(ctl 1 trace 4 --json | jq -c .path)"
for node in 1 2 4; do
    early=$(<"$work/peak.$node") late=$(peak_kib "$node")
    ((late - early < GROWTH_KIB)) || fail "node $node grew from $early KiB to $late KiB"
    echo "ok: node $node peaked at $early KiB after 100 MB, and at $late KiB after 1 GB"
done
