# The root module's tests on each kind of poller: epoll, kqueue and the fallback.
# On Linux they run on the two newest releases of Go.
# .ci/run has the full checks, which need Linux.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        go: [stable]
        include:
          - { os: ubuntu-latest, go: oldstable }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      GOWORK: "off"
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: ${{ matrix.go }}
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: npm ci --no-audit --no-fund
      - run: go vet ./...
      - run: go test ./...
      - name: Race detector on the poller
        if: runner.os != 'Windows'
        run: go test -race ./netpoll ./tests
