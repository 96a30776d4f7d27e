#!/usr/bin/env bash
# What users do outside the checkout, with its last commit. A new crate takes the client library
# from a git URL, and sends a message through the daemons in LASLIN_BIN_DIR. Then
# `cargo install` runs from a path and from that URL.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
# shellcheck source-path=SCRIPTDIR source=pair.bash
source "$(dirname "${BASH_SOURCE[0]}")/pair.bash"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

install_packages git jq

built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)/debug
export CARGO_TARGET_DIR=$work/target CARGO_INCREMENTAL=0

mkdir "$work/laslin"
git archive HEAD | tar -x -C "$work/laslin"
cd "$work"
git -C laslin init --quiet
git -C laslin add --all
git -C laslin -c user.name=check -c user.email= commit --quiet --message "Take a snapshot"
url=file://$work/laslin

# Cargo keeps its clones under its home for ever.
forget_clones() {
    local clone
    for clone in "${CARGO_HOME:-$HOME/.cargo}"/git/db/laslin-*; do
        if grep -qsF "$url" "$clone/FETCH_HEAD"; then
            rm -rf "$clone" "${clone%/db/*}/checkouts/${clone##*/}"
        fi
    done
    clean_up
}
trap forget_clones EXIT

check_library() {
    cargo new --quiet --vcs none greeter
    cd greeter
    cargo add --quiet laslin-client --git "$url" --no-default-features
    cargo add --quiet tokio --features macros,rt
    cat >src/main.rs <<'EOF'
use laslin_client::{Client, Endpoint, SendOptions};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = std::env::args().nth(1).ok_or("name a data directory")?;
    let client = Client::connect(&Endpoint::data_dir(dir)).await?;
    client.send("2".parse()?, "greetings", &SendOptions::new()).await?;
    Ok(())
}
EOF
    # The checkout's versions, so that a new release of some crate cannot fail this check.
    cp ../laslin/Cargo.lock .
    CARGO_PROFILE_DEV_DEBUG=false cargo build --quiet
    cargo tree --prefix none >"$work/tree"
    cd ..
    grep -q '^laslin-client ' tree || fail "cargo tree does not list the library"
    expect "the library brings neither libp2p nor the planner" "" \
        "$(grep -E '^(libp2p|laslin-planner|laslind )' tree)"

    start_pair "$bin"
    target/debug/greeter net/1
    expect "a new crate sends a message" "from 1: greetings" "$(ctl 2 recv --count 1 --timeout 10s)"
    stop_pair
}

check_node_library() {
    cargo new --quiet --vcs none pair
    cd pair
    cargo add --quiet laslin-node --git "$url"
    cargo add --quiet tokio --features io-util,macros,rt
    cp ../laslin/node/examples/two_nodes.rs src/main.rs
    cp ../laslin/Cargo.lock .
    CARGO_PROFILE_DEV_DEBUG=false AWS_LC_SYS_NO_JITTER_ENTROPY=1 cargo build --quiet
    cd ..
    expect "a new crate runs two nodes" $'says b"hello"\nsends "a stream"' "$(target/debug/pair | cut -d ' ' -f 2-)"
}

# check_installed ROOT
check_installed() {
    expect "what is installed from the $1" "laslinctl laslind" "$(cd "$1/bin" && echo *)"
    start_pair "$work/$1/bin"
    pass_message "these programs pass a message"
    stop_pair
}

# Start from what the checkout has compiled, in a copy, so that these builds leave it as it was.
mkdir -p target/debug
[[ ! -d $built ]] || cp -a --reflink=auto "$built"/{.fingerprint,build,deps} target/debug

check_library
check_node_library

install=(cargo install --quiet --locked --debug)
"${install[@]}" --root path --path laslin/daemon
"${install[@]}" --root path --path laslin/client
check_installed path
AWS_LC_SYS_NO_JITTER_ENTROPY=1 "${install[@]}" --root repository --git "$url" laslind laslin-client
check_installed repository
