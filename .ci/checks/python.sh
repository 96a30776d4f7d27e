#!/usr/bin/env bash
# The daemon against other implementations: the example on grpcio, and PyPI's libp2p. All Python
# also passes ruff and mypy. LASLIN_BIN_DIR names the binaries.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=testnet.bash
source "$(dirname "${BASH_SOURCE[0]}")/testnet.bash"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
export PYTHONDONTWRITEBYTECODE=1

install_packages jq
# Two environments, because libp2p needs an older protobuf than grpcio's generated code does.
environment grpc grpcio==1.86.1 grpcio-tools==1.86.0 mypy==2.5.0 mypy-protobuf==5.1.0 ruff==0.17.8 \
    types-grpcio types-protobuf
environment libp2p libp2p==0.8.1
PATH=$tools/grpc/bin:$PATH

python -m grpc_tools.protoc -I proto/laslin --python_out="$work" --grpc_python_out="$work" \
    --mypy_out=quiet:"$work" --mypy_grpc_out=quiet:"$work" api.proto
example=examples/python/messages.py
probe=.ci/checks/libp2p_probe.py
links=.ci/checks/links.py
ruff check --no-cache "$example" "$probe" "$links" lab
ruff format --no-cache --check "$example" "$probe" "$links" lab
strict=(--strict --follow-imports silent --cache-dir "$tools/mypy")
MYPYPATH=$work mypy "${strict[@]}" "$example" "$links" lab/*.py
mypy "${strict[@]}" --python-executable "$tools/libp2p/bin/python" "$probe"

start_testnet --nodes 3
messages() {
    PYTHONPATH=$work timeout 30 python "$example" "$work/net/$1/api.sock" "${@:2}"
}

messages 1 send 3 "grüße from Python"
expect "laslinctl receives what Python sends" "grüße from Python" "$(ctl 3 recv --count 1 --timeout 10s --raw)"
ctl 3 send 1 first
ctl 3 send 1 second
expect "Python receives what laslinctl sends" "from 3: first" "$(messages 1 recv)"
expect "Python acknowledges it" "from 3: second" "$(messages 1 recv)"
expect "the inbox is empty" 0 "$(ctl 1 status --json | jq .inbox_messages)"
failure=$(messages 1 send 99 nobody 2>&1) && fail "a send to nobody succeeded"
expect "Python sees the code of a failure" NOT_FOUND "${failure%%:*}"

address=$(ctl 2 status --json | jq -r '.addresses[0]')
timeout 60 "$tools/libp2p/bin/python" "$probe" "$address"
