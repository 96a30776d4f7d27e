#!/usr/bin/env bash
# The dependencies' licenses, sources and duplicate versions, against deny.toml.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

readonly VERSION=0.19.0
tool=${XDG_CACHE_HOME:-$HOME/.cache}/laslin-checks/cargo-deny-$VERSION

if [[ ! -x $tool/bin/cargo-deny ]]; then
    # conda-forge has it prebuilt. Compiling it takes minutes.
    if command -v micromamba >/dev/null; then
        micromamba create --yes --quiet --prefix "$tool" --channel conda-forge "cargo-deny=$VERSION"
    else
        cargo install --locked --root "$tool" --version "$VERSION" cargo-deny
    fi
fi
"$tool/bin/cargo-deny" --locked check licenses bans sources
