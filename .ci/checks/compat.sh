#!/usr/bin/env bash
# Compatibility with the first release: the wire protocol, the data directory, the daemon's API and
# the Rust libraries. LASLIN_BIN_DIR names the new binaries. LASLIN_OLD_BIN_DIR may name those of
# the release, which are otherwise built once. Parts can be named: `compat.sh overlay data_dir`.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
[[ -z ${LASLIN_OLD_BIN_DIR:-} ]] || LASLIN_OLD_BIN_DIR=$(realpath -e "$LASLIN_OLD_BIN_DIR")
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

readonly RELEASE=105fd75
top=$PWD
cache=$tools/compat-$RELEASE
new=$bin
old=${LASLIN_OLD_BIN_DIR:-$cache/bin}
export CARGO_INCREMENTAL=0

install_packages git jq
mkdir -p "$cache"

# Runs that share the cache take turns. The lock ends with this script.
exec {lock}>"$cache/lock"
flock "$lock"

unpack_release() {
    [[ ! -d $cache/source ]] || return 0
    git cat-file -e "$RELEASE^{commit}" || fail "this clone lacks $RELEASE; run git fetch --unshallow"
    rm -rf "$cache/source.part"
    mkdir "$cache/source.part"
    git archive "$RELEASE" | tar -x -C "$cache/source.part"
    mv "$cache/source.part" "$cache/source"
}

# Both builds below use one target directory. It starts as a copy of the checkout's, so that they
# find most dependencies compiled and cannot overwrite the new binaries.
seed_target() {
    [[ ! -d $cache/target ]] || return 0
    local built=${CARGO_TARGET_DIR:-$top/target}/debug seed=$cache/target.part
    rm -rf "$seed"
    mkdir -p "$seed/debug"
    [[ ! -d $built ]] || cp -a --reflink=auto "$built"/{.fingerprint,build,deps} "$seed/debug"
    # Cargo would take the checkout's own crates for the release's, whose names they share.
    rm -rf "$seed"/debug/{.fingerprint,build,deps}/{lib,}laslin*
    mv "$seed" "$cache/target"
}

build_release() {
    [[ -z ${LASLIN_OLD_BIN_DIR:-} && ! -d $old ]] || return 0
    unpack_release
    seed_target
    # Naming an example turns on the same features as the checkout's test build, whose
    # dependencies can then be reused.
    (cd "$cache/source" && cargo build --locked --target-dir "$cache/target" --workspace \
        --bin laslind --bin laslinctl --example simulate)
    install -D -t "$old.part" "$cache"/target/debug/{laslind,laslinctl}
    mv "$old.part" "$old"
}

declare -A daemon

# start DIR NAME FLAG...: runs the laslind in DIR on the data directory NAME, until it has joined.
start() {
    "$1/laslind" --data-dir "$work/net/$2" --listen /ip4/127.0.0.1/tcp/0 \
        --listen /ip4/127.0.0.1/udp/0/quic-v1 "${@:3}" 2>>"$work/$2.log" &
    daemon[$2]=$!
    ctl "$2" status --wait 30s >/dev/null || fail "node $2 did not join: $(<"$work/$2.log")"
}

# stop NAME...: each daemon must leave cleanly.
stop() {
    local name
    for name; do
        kill "${daemon[$name]}"
        wait "${daemon[$name]}" || fail "node $name exited with $?: $(<"$work/$name.log")"
    done
}

# status NAME FILTER
status() {
    ctl "$1" status --json | jq -cr "$2"
}

# has NAME FILTER: the node's status passes the jq filter.
has() {
    [[ $(status "$1" "$2") == true ]]
}

# address NAME tcp|udp
address() {
    status "$1" "first(.addresses[] | select(contains(\"/$2/\")))"
}

# has_path FROM TO JSON
has_path() {
    [[ $(ctl "$1" trace "$2" --json 2>/dev/null | jq -c '.path | map(tonumber)') == "$3" ]]
}

# answers FROM TO: a request comes back in capitals.
answers() {
    [[ $(ctl "$1" request "$2" --topic shout hello 2>/dev/null) == HELLO ]]
}

# Nodes 1 and 3 are old, and 2 and 4 are new. Rising heights put them in a line, so every link joins
# the two versions, and each version forwards for the other.
check_overlay() {
    local from to server servers=() port flags
    install_packages python3
    mkdir "$work/www"
    head -c 3000000 /dev/urandom >"$work/www/large"
    python3 -u -m http.server 0 --bind 127.0.0.1 --directory "$work/www" >"$work/web.log" 2>&1 &
    await grep -qs ' port ' "$work/web.log"
    port=$(grep -oP ' port \K\d+' "$work/web.log")
    "$old/laslinctl" keygen "$work/network.key" >/dev/null
    flags=(--network-key-file "$work/network.key" --shortcuts 0 --expose "web=127.0.0.1:$port")

    start "$old" 1 --id 1 --prediction 1 "${flags[@]}"
    start "$new" 2 --id 2 --prediction 2 "${flags[@]}" --bootstrap "$(address 1 tcp)"
    start "$old" 3 --id 3 --prediction 3 "${flags[@]}" --bootstrap "$(address 2 udp)"
    start "$new" 4 --id 4 --prediction 4 "${flags[@]}" --bootstrap "$(address 3 udp)"
    await has_path 1 4 '[1,2,3,4]'
    await has_path 4 1 '[4,3,2,1]'
    for from in 1 2; do
        expect "node $from sees a line of old and new daemons" '[4,[["1","2"],["2","3"],["3","4"]]]' \
            "$(ctl "$from" topology --json | jq -c '[(.nodes | map(select(.answered)) | length), .edges]')"
    done

    for from in 1 2 3 4; do
        for to in 1 2 3 4; do
            ((from != to)) || continue
            ctl "$from" send "$to" --file "$work/www/large" >/dev/null
            ctl "$to" recv --count 1 --timeout 10s --raw | cmp - "$work/www/large"
        done
    done
    echo "ok: 3 MB arrive intact between all pairs"

    for server in 1 4; do
        "$new/laslinctl" --data-dir "$work/net/$server" serve --topic shout -- tr a-z A-Z &>/dev/null &
        servers+=($!)
        from=$((5 - server))
        await answers "$from" "$server"
        printf 'GET /large HTTP/1.0\r\n\r\n' | ctl "$from" forward - "$server" web |
            tail -c 3000000 | cmp - "$work/www/large"
        echo "ok: node $from gets an answer and a download from node $server"
    done
    kill "${servers[@]}"
    wait "${servers[@]}"

    ctl 1 predict 7 >/dev/null
    await has_path 4 1 '[4,1]'
    ctl 1 predict 1 >/dev/null
    ctl 2 predict 7 >/dev/null
    await has_path 1 4 '[1,2,4]'
    echo "ok: each version follows the other's change of height"

    stop 2
    await has_path 1 4 '[1,3,4]'
    stop 3
    await has_path 1 4 '[1,4]'
    echo "ok: the gap closes when either version leaves"
    stop 1 4
    rm -r "$work/net"
}

# has_shortcut FROM TO: sends some traffic, and tells whether both ends have a shortcut.
has_shortcut() {
    head -c 100000 /dev/zero | ctl "$1" send "$2" >/dev/null
    ctl "$2" recv --count 1 --timeout 10s --raw >/dev/null
    has "$1" "any(.shortcuts[]; .id == \"$2\")" && has "$2" "any(.shortcuts[]; .id == \"$1\")"
}

# has_demand PLANNER FROM TO
has_demand() {
    ctl "$1" demand | grep "^$2,$3," >/dev/null
}

# learning WHAT ONE OTHER: node 1, from ONE, is the planner. Node 3, from OTHER, reports to it and
# earns a shortcut to it, past the taller node 2.
learning() {
    start "$2" 1 --id 1 --planner --plan-every 1h
    start "$2" 2 --id 2 --prediction 7 --bootstrap "$(address 1 tcp)"
    start "$3" 3 --id 3 --prediction node:1 --prediction-refresh 200ms --bootstrap "$(address 1 tcp)"
    await has_shortcut 3 1
    await has_demand 1 3 1
    await has 3 '.prediction_error == null and .prediction_source == "node:1"'
    echo "ok: $1"
    stop 3 2 1
    rm -r "$work/net"
}

check_learning() {
    learning "a new node reports to an old planner, and gets a shortcut to it" "$old" "$new"
    learning "an old node reports to a new planner, and gets a shortcut to it" "$new" "$old"
}

check_data_dir() {
    local identity='[.id, .peer_id, .height]' before id
    start "$old" peer --id 1
    start "$old" upgraded --bootstrap "$(address peer tcp)"
    before=$(status upgraded "$identity")
    id=$(status upgraded .id)
    ctl peer send "$id" first >/dev/null
    ctl peer send "$id" --topic notes second >/dev/null
    stop upgraded

    # With no --bootstrap, only the stored contacts lead to the peer.
    start "$new" upgraded
    expect "an old data directory keeps its id, key and height" "$before" "$(status upgraded "$identity")"
    await has upgraded 'any(.neighbors[]; .id == "1")'
    echo "ok: its contacts lead back to the overlay"
    expect "its unread messages are there" $'from 1 on notes: second\nfrom 1: first' \
        "$(ctl upgraded recv --count 2 --timeout 10s | LC_ALL=C sort)"
    stop upgraded peer
    rm -r "$work/net"
}

# Prints the examples in the release's doc comments and API guide, as Markdown.
doc_examples() {
    find "$cache"/source/{client,overlay,planner}/src -name '*.rs' -print0 | sort -z |
        xargs -0 sed -nE 's,^\s*//[/!] ?,,p' | awk '/^```/ { print; inside = !inside; next } inside'
    awk '/^```rust/ { $0 = "```no_run"; inside = 1 } inside; /^```$/ { inside = 0 }' "$cache/source/docs/api.md"
}

# The release's tests and examples, as a crate outside the workspace that depends on the new
# libraries. Its command-line tests run the old laslinctl, which starts the new laslind beside it.
check_libraries() {
    local crate=$cache/user
    unpack_release
    seed_target
    install -D -t "$cache/mixed" "$old/laslinctl" "$new/laslind"
    mkdir -p "$crate/src"
    doc_examples | sed 's,^,//! ,' >"$work/lib.rs"
    cmp -s "$work/lib.rs" "$crate/src/lib.rs" || cp "$work/lib.rs" "$crate/src"
    sed "s,@TOP@,$top," .ci/checks/compat.toml >"$crate/Cargo.toml"
    # The checkout's versions, so that a new release of some crate cannot fail this check.
    cp Cargo.lock "$crate"
    (
        cd "$crate"
        export CARGO_TARGET_DIR=$cache/target CARGO_BIN_EXE_laslinctl=$cache/mixed/laslinctl
        # The command-line tests of planning use neither a daemon nor the new libraries.
        RUST_TEST_THREADS=4 cargo test --quiet --no-fail-fast -- --skip planning::
        cargo run --quiet --example simulate -- faults 16 4 2
    )
    echo "ok: the old tests and examples pass with the new libraries, and the old laslinctl with the new daemon"
}

parts=("$@")
((${#parts[@]} > 0)) || parts=(overlay learning data_dir libraries)
for part in "${parts[@]}"; do
    declare -F "check_$part" >/dev/null || fail "there is no part named $part"
done
build_release
for part in "${parts[@]}"; do
    "check_$part"
done
