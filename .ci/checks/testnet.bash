# shellcheck shell=bash
# Sourced by the checks that run outside tools against a testnet. It gives them a scratch directory,
# $work, and ends their background jobs on exit.

bin=$(cd "${LASLIN_BIN_DIR:?must name the directory that holds laslind and laslinctl}" && pwd)
work=$(mktemp -d)
# Downloaded tools stay here between runs.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/laslin-checks
mkdir -p "$tools"

clean_up() {
    local job
    for job in $(jobs -p); do
        kill "$job" 2>/dev/null || true
    done
    wait
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect WHAT EXPECTED ACTUAL
expect() {
    [[ $3 == "$2" ]] || fail "$1: expected '$2', got '$3'"
    echo "ok: $1"
}

# await COMMAND...: repeats the command until it succeeds, for up to 30 seconds.
await() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $*"
        sleep 0.05
    done
}

# install_packages NAME...: installs the Debian packages that are missing. None may hold a service.
install_packages() {
    local name missing=()
    for name; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || fail "install these packages first: ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

# unpack PACKAGE: puts its files in $tools/PACKAGE, since installing it would start a service.
unpack() {
    [[ ! -d $tools/$1/usr ]] || return 0
    ((EUID != 0)) || apt-get update -qq
    (cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$1")
    dpkg-deb --extract "$work/$1"_*.deb "$tools/$1"
}

unpack_sshd() {
    install_packages libwrap0 openssh-client
    unpack openssh-server
}

# environment NAME REQUIREMENT...: makes a Python environment in $tools/NAME, unless it is there.
environment() {
    local dir=$tools/$1
    shift
    [[ -f $dir/installed && $(<"$dir/installed") == "$*" ]] && "$dir/bin/python" -c '' && return
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    python3 -m venv --clear "$dir"
    "$dir/bin/pip" install --quiet --disable-pip-version-check "$@"
    echo "$*" >"$dir/installed"
}

# start_testnet FLAG...: returns once it is ready, with its description in $work/net.json.
start_testnet() {
    "$bin/laslinctl" testnet --json --dir "$work/net" "$@" >"$work/net.json" &
    await test -s "$work/net.json"
}

# ctl NODE ARG...: laslinctl, talking to that node.
ctl() {
    "$bin/laslinctl" --data-dir "$work/net/$1" "${@:2}"
}
