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
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # Debian, whose packages .ci/packages names, with the oldest Rust that Cargo.toml allows.
    container:
      image: rust:1.95-bookworm
      # The tests start a debugger, make network namespaces and share memory between instances.
      options: --privileged --init --shm-size=2g
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run
