#!/usr/bin/env bash
# The docker-compose testbed, from the binaries in LASLIN_BIN_DIR: delivery, faults, NAT and learning
# across containers. It needs root and a running Docker, and pulls no image.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

# Several times the silence that ends a link, so that each side has stopped expecting the other.
readonly SPLIT_SECONDS=12

install_packages iproute2 iputils-ping jq nftables
docker info >/dev/null || fail "Docker is not running"
compose=(docker compose)
docker compose version &>/dev/null || compose=(docker-compose)

# A copy under its own name, so that a testbed that someone is using stays as it is.
export COMPOSE_PROJECT_NAME=laslincheck$$ TESTBED_IMAGE=laslincheck$$ TESTBED_TARGET=prebuilt
network=${COMPOSE_PROJECT_NAME}_default
squatter=$COMPOSE_PROJECT_NAME-squatter
mkdir "$work/repository" "$work/net"
cp -r docker-compose.yml .dockerignore deploy "$work/repository"
cd "$work/repository"

compose() {
    "${compose[@]}" "$@" >"$work/compose.log" 2>&1 || fail "compose $*: $(<"$work/compose.log")"
}

tear_down() {
    (($? == 0)) || "${compose[@]}" --profile nat logs --no-color --tail 25 >&2 || true
    docker rm -fv "$squatter" &>/dev/null || true
    "${compose[@]}" --profile nat down --volumes --timeout 1 &>/dev/null || true
    docker rmi "$TESTBED_IMAGE" "$TESTBED_IMAGE-nat" &>/dev/null || true
    clean_up
}
trap tear_down EXIT

# Each node's container, by id.
declare -A container

# adopt CONTAINER: waits for its node to join. `ctl` then reaches that node through the socket in
# its volume, which is many times faster than `docker exec`.
adopt() {
    local volume id
    volume=$(docker inspect --format '{{(index .Mounts 0).Source}}' "$1")
    id=$("$bin/laslinctl" --data-dir "$volume" status --wait 30s --json | jq -r .id)
    container[$id]=$1
    ln -sfn "$volume" "$work/net/$id"
}

find_nodes() {
    local name
    container=()
    for name in $("${compose[@]}" ps -q); do
        adopt "$name"
    done
}

# field ID TEMPLATE: what Docker knows about that node's container.
field() {
    docker inspect --format "$2" "${container[$1]}"
}

address() {
    field "$1" '{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}'
}

# exact ID...: the overlay that the first one sees has just these nodes, and two of them are linked
# exactly when every node between them is lower than both.
exact() {
    ctl "$1" topology --json --timeout 1s 2>/dev/null | jq -e --args '
        def place: [length, .];
        (.nodes | sort_by(.id | place)) as $line
        | [range($line | length) as $b | range($b) as $a
            | ([$line[$a, $b].height] | min) as $lower
            | select(all($line[$a + 1:$b][]; .height < $lower))
            | [$line[$a, $b].id] | sort] as $wanted
        | all(.nodes[]; .answered)
            and ([.nodes[].id] | sort) == ($ARGS.positional | sort)
            and (.edges | map(sort) | sort) == ($wanted | sort)' "$@" | grep -q true
}

# healed WHAT ID...: waits until these nodes form the exact overlay, and sends a message end to end.
healed() {
    local what=$1 line
    shift
    await exact "$@"
    mapfile -t line < <(printf '%32s\n' "$@" | LC_ALL=C sort | tr -d ' ')
    passes "${line[0]}" "${line[-1]}" "$what"
    echo "ok: $what"
}

# passes FROM TO TEXT
passes() {
    ctl "$1" send "$2" "$3" >/dev/null || fail "$1 cannot send to $2: $3"
    [[ $(ctl "$2" recv --count 1 --timeout 10s) == "from $1: $3" ]] || fail "$2 did not get: $3"
}

all_but() {
    printf '%s\n' "${!container[@]}" | grep -vxF "$1"
}

all_healthy() {
    ! docker inspect --format '{{.State.Health.Status}}' "${container[@]}" | grep -qvx healthy
}

# firewall ID RULES: nftables rules inside that node's own network namespace.
firewall() {
    nsenter --net --target "$(field "$1" '{{.State.Pid}}')" nft "$2"
}

says_why() {
    docker exec "$1" laslinctl status 2>&1 | grep 'joining.*bootstrap.*does not resolve' >/dev/null
}

check_start() {
    LASLIN_BIN_DIR=$bin deploy/prebuilt.sh >/dev/null
    compose build
    compose up -d --no-deps node2
    await says_why "$("${compose[@]}" ps -q node2)"
    echo "ok: a node whose bootstrap name does not resolve yet stays joining, and says why"

    compose up --build -d --scale peer=3
    find_nodes
    expect "nodes" 11 "${#container[@]}"
    expect "the network has no way out" true "$(docker network inspect -f '{{.Internal}}' "$network")"
    expect "addresses" 11 "$(for id in "${!container[@]}"; do address "$id"; done | sort -u | wc -l)"
    expect "users" 7420 "$(for id in "${!container[@]}"; do
        stat -c %u "/proc/$(field "$id" '{{.State.Pid}}')"
    done | sort -u)"
    healed "the nodes form the exact overlay" "${!container[@]}"
    await all_healthy
    echo "ok: every container is healthy"
}

check_predictions() {
    local id
    expect "fixed predictions" "1 3 3 1 3 2 3 2" \
        "$(for id in {1..8}; do ctl "$id" status --json | jq .prediction; done | xargs)"
    for id in $(printf '%s\n' "${!container[@]}" | grep -E '.{32}'); do
        expect "a peer's own prediction" "$((0x$(field "$id" '{{.Config.Hostname}}') % 7 + 1))" \
            "$(ctl "$id" status --json | jq .prediction)"
    done
}

check_all_pairs() {
    local from to
    for from in "${!container[@]}"; do
        for to in $(all_but "$from"); do
            ctl "$from" send "$to" "for $to" >/dev/null
        done
    done
    for to in "${!container[@]}"; do
        [[ $(ctl "$to" recv --count $((${#container[@]} - 1)) --timeout 10s | sort) == \
            $(all_but "$to" | sed "s/.*/from &: for $to/" | sort) ]] || fail "the inbox of $to is wrong"
    done
    echo "ok: every node got a message from every other"
    compose exec -T node2 laslinctl send 8 hello
    compose exec -T node8 laslinctl recv --count 1 --timeout 10s
    expect "compose exec" "from 2: hello" "$(<"$work/compose.log")"
}

check_tallest_node() {
    local tallest rest
    tallest=$(ctl 1 topology --json | jq -r '.nodes | max_by(.height).id')
    mapfile -t rest < <(all_but "$tallest")

    docker kill "${container[$tallest]}" >/dev/null
    healed "the tallest node is killed" "${rest[@]}"
    docker start "${container[$tallest]}" >/dev/null
    healed "it starts again" "${rest[@]}" "$tallest"

    docker pause "${container[$tallest]}" >/dev/null
    healed "it is paused" "${rest[@]}"
    docker unpause "${container[$tallest]}" >/dev/null
    healed "it resumes" "${rest[@]}" "$tallest"

    ctl "${rest[0]}" send "$tallest" unread >/dev/null
    docker restart "${container[$tallest]}" >/dev/null
    await exact "$tallest" "${rest[@]}"
    expect "it restarts, and keeps an unread message" "from ${rest[0]}: unread" \
        "$(ctl "$tallest" recv --count 1 --timeout 10s)"
    passes "${rest[0]}" "$tallest" "after the restart"
}

check_partition() {
    local id odd=(1 3 5 7) rest addresses ends=$((SECONDS + SPLIT_SECONDS))
    mapfile -t rest < <(printf '%s\n' "${!container[@]}" | grep -vx '[1357]')
    addresses=$(for id in "${rest[@]}"; do address "$id"; done | paste -sd,)
    for id in "${odd[@]}"; do
        firewall "$id" "table ip split {
            chain in { type filter hook input priority 0; ip saddr { $addresses } drop; };
            chain out { type filter hook output priority 0; ip daddr { $addresses } drop; }; }"
    done
    healed "one side of a partition" "${odd[@]}"
    healed "the other side" "${rest[@]}"
    ! ctl 1 send 2 across --timeout 1s 2>/dev/null || fail "a message crossed the partition"
    ((SECONDS >= ends)) || sleep $((ends - SECONDS))
    for id in "${odd[@]}"; do
        firewall "$id" "delete table ip split"
    done
    healed "the partition heals" "${!container[@]}"
}

# The squatter takes the freed address. It is a daemon with no IPv6 sockets at all, which joins on
# the default listen addresses.
check_new_address() {
    local before
    before=$(address 1)
    docker stop "${container[1]}" >/dev/null
    expect "docker stop ends a node cleanly" 0 "$(field 1 '{{.State.ExitCode}}')"
    jq -n '{defaultAction: "SCMP_ACT_ALLOW", syscalls: [{names: ["socket"], action: "SCMP_ACT_ERRNO",
        errnoRet: 97, args: [{index: 0, value: 10, op: "SCMP_CMP_EQ"}]}]}' >"$work/no-ipv6.json"
    docker run -d --name "$squatter" --network "$network" --dns 127.0.0.1 \
        --security-opt "seccomp=$work/no-ipv6.json" "$TESTBED_IMAGE" \
        laslind --id 9 --bootstrap /dns/node2/tcp/7420 &>"$work/run.log" || fail "$(<"$work/run.log")"
    adopt "$squatter"
    docker start "${container[1]}" >/dev/null
    [[ $(address 1) != "$before" ]] || fail "the bootstrap node kept its address"
    healed "the bootstrap node is back at a new address, and a host without IPv6 joins" "${!container[@]}"
    passes 8 1 "to the new address"
    passes 1 9 "to the host without IPv6"
    docker rm -fv "$squatter" >/dev/null
    unset 'container[9]'
}

# has_shortcut FROM TO PUNCHED: sends enough to earn one, and looks for it.
has_shortcut() {
    head -c 100000 /dev/zero | ctl "$1" send "$2" --topic bulk >/dev/null &&
        ctl "$1" status --json | jq -e --arg id "$2" --argjson punched "$3" \
            'any(.shortcuts[]; .id == $id and .punched == $punched)' >/dev/null
}

pictures_leaves() {
    ctl 0 topology --json 2>/dev/null | jq -e '.complete and [.leaves[].id] == ["0", "10", "11"]' >/dev/null
}

check_nat() {
    local name id hosts=(laptop nas desktop)
    compose --profile nat build home
    compose --profile nat up -d --no-build --no-deps home office "${hosts[@]/%/-cable}" "${hosts[@]}"
    for name in $("${compose[@]}" --profile nat ps -q "${hosts[@]}"); do
        adopt "$name"
    done
    await pictures_leaves
    for id in 0 10 11; do
        passes "$id" 5 "from behind a router"
        passes 5 "$id" "to behind a router"
    done
    echo "ok: hosts behind routers are leaves, and exchange messages"
    await has_shortcut 0 11 true
    await has_shortcut 0 10 false
    echo "ok: they link directly, through two routers and on one LAN"
    compose --profile nat rm --stop --force -v "${hosts[@]}" "${hosts[@]/%/-cable}" home office
    unset 'container[0]' 'container[10]' 'container[11]'
}

# learn PAIR...: fails if there was nothing to learn, so that the table has a single row.
learn() {
    deploy/learn.sh "$@" | tee "$work/learn.log" || fail "deploy/learn.sh $*"
    (($(grep -c '^ *at ' "$work/learn.log") > 1))
}

check_learning() {
    compose up -d --no-build --scale peer=0
    # One time in 630, random heights already join the default pairs. Then they part 1 from 5.
    learn || learn 1:5 || fail "the hops did not fall"
    expect "the hops fall by themselves, to" 1 \
        "$(grep '^ *at ' "$work/learn.log" | tail -1 | sed 's/.* s//' | xargs -n1 | sort -u)"
    find_nodes
    expect "with no shortcut" "[]" "$(ctl 1 topology --json | jq -c .shortcuts)"

    compose stop
    expect "every node stops cleanly" 0 \
        "$(docker inspect --format '{{.State.ExitCode}}' "${container[@]}" | sort -u)"
}

check_device() {
    local address
    TESTBED_TUN=on compose up -d --no-build bootstrap node2
    address=$("${compose[@]}" exec -T bootstrap laslinctl status --wait 30s --json | jq -r .ip)
    compose exec -T node2 laslinctl status --wait 30s
    nsenter --net --target "$(docker inspect --format '{{.State.Pid}}' "$("${compose[@]}" ps -q node2)")" \
        ping -q -c 1 -W 20 "$address" >/dev/null || fail "with TESTBED_TUN=on, node 2 cannot ping $address"
    echo "ok: with TESTBED_TUN=on, a ping crosses the overlay"
}

# The image's user is not root, so it cannot write to /etc.
check_foreign_directory() {
    local code=0 refusal
    refusal=$(timeout 30 docker run --rm --network none --env LASLIN_DATA_DIR=/etc "$TESTBED_IMAGE" 2>&1) ||
        code=$?
    expect "a daemon refuses another user's directory" 1 "$code"
    [[ $refusal == */etc*--data-dir* ]] || fail "the error lacks the path or the flag: $refusal"
}

check_start
check_foreign_directory
check_predictions
check_all_pairs
check_tallest_node
check_partition
check_new_address
check_nat
check_learning
check_device
