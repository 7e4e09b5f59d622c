name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          cache: npm
      - run: .ci/run

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: windows-latest, script: 'test:windows' }
          - { os: macos-latest, script: test }
          - { os: macos-latest, script: 'test:integration' }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          cache: npm
      # The tests use GNU's timeout, stat and wc, setsid, and a current bash for --shell bash. /bin/sh stays bash 3.2.
      - if: runner.os == 'macOS'
        run: |
          brew install bash coreutils util-linux parallel redis tmux
          mkdir "$RUNNER_TEMP/bin"
          ln -s "$(brew --prefix util-linux)/bin/setsid" "$(brew --prefix bash)/bin/bash" "$RUNNER_TEMP/bin"
          for name in timeout stat wc; do ln -s "$(brew --prefix coreutils)/bin/g$name" "$RUNNER_TEMP/bin/$name"; done
          echo "$RUNNER_TEMP/bin" >>"$GITHUB_PATH"
      - run: npm ci
      - run: npm run ${{ matrix.script }}
