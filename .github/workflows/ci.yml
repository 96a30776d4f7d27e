name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: default steps, steps: "" }
          - { name: compatibility, steps: build compat }
    steps:
      - uses: actions/checkout@v4
        with:
          # The compatibility check builds an earlier commit.
          fetch-depth: 0
          persist-credentials: false
      - name: Install Rust
        run: |
          rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt
          rustup default 1.95
      # The checks need root, for packages and network namespaces.
      - name: Run the checks
        run: |
          sudo git config --system --add safe.directory "$PWD"
          sudo env "PATH=$PATH" "RUSTUP_HOME=$HOME/.rustup" CI=true .ci/run ${{ matrix.steps }}
