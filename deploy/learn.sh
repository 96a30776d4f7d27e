#!/usr/bin/env bash
# Shows the running testbed learning: every node takes its prediction from the planner, pairs of
# nodes talk, and the hops that their messages take are printed as they change.
set -euo pipefail

# Seconds of traffic after which it gives up.
readonly PATIENCE=90

(($#)) || set -- 2:8 3:7 4:6
for pair; do
    if [[ ! $pair =~ ^[1-8]:[1-8]$ || ${pair%:*} == "${pair#*:}" ]]; then
        echo "usage: $0 [FROM:TO]...    with two different ids from 1 to 8, such as 2:8" >&2
        exit 2
    fi
done

cd "$(dirname "${BASH_SOURCE[0]}")/.."
compose=(docker compose)
docker compose version &>/dev/null || compose=(docker-compose)

fail() {
    echo "learn.sh: $*" >&2
    exit 1
}

services=(bootstrap node{2..8})
[[ -n $("${compose[@]}" ps -q bootstrap) ]] || fail "start the testbed first; see docs/testing.md#the-testbed"
peers=$("${compose[@]}" ps -q peer | wc -l)

# Shortcuts would shorten these paths too, and hide what the planner does.
echo "Restarting the nodes with --prediction node:1 --shortcuts 0."
log=$(TESTBED_PREDICTION=node:1 TESTBED_SHORTCUTS=0 "${compose[@]}" up -d --no-build \
    --scale "peer=$((peers))" 2>&1) || fail "$log"

# `docker exec` starts many times faster than Compose's.
containers=()
while read -r service container; do
    for id in {1..8}; do
        [[ $service != "${services[id - 1]}" ]] || containers[id]=$container
    done
done < <("${compose[@]}" ps -q | xargs docker inspect \
    --format '{{index .Config.Labels "com.docker.compose.service"}} {{.Id}}')

# ctl ID ARG...: laslinctl on that node.
ctl() {
    docker exec -i "${containers[$1]}" laslinctl "${@:2}"
}

# deliver FROM TO: sends 100 kB, takes it from the inbox, and prints the hops that it took.
deliver() {
    local receipt
    receipt=$(head -c 100000 /dev/zero | ctl "$1" send "$2" --topic learn --json) || return
    ctl "$2" recv --topic learn --count 1 --timeout 10s --raw </dev/null >/dev/null || return
    [[ $receipt =~ \"hops\":([0-9]+) ]] && echo "${BASH_REMATCH[1]}"
}

for id in {1..8}; do
    ctl "$id" status --wait 30s </dev/null >/dev/null
done

printf '\n%8s' hops
for pair; do
    printf '%8s' "${pair/:/ to }"
done
echo
started=$SECONDS last=''
while :; do
    row='' far=0
    for pair; do
        hops=$(deliver "${pair%:*}" "${pair#*:}")
        row+=$(printf '%8s' "$hops")
        ((hops == 1)) || far=1
    done
    [[ $row == "$last" ]] || printf '%8s%s\n' "at $((SECONDS - started)) s" "$row"
    last=$row
    ((far)) || break
    ((SECONDS - started < PATIENCE)) || fail "some pairs are still apart after $PATIENCE s;" \
        "two pairs that interleave, such as 2:5 and 3:7, cannot both be neighbors"
    sleep 0.2
done
echo
ctl 1 topology </dev/null
