name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          fetch-depth: 0  # the upgrade test runs the last release
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # Go only builds Helm, so there is no go.sum to key a cache on.
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - name: Install the tools that .ci/run would need root for
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y --no-install-recommends make default-jdk-headless maven prometheus chromium libreoffice-writer postgresql
      - run: .ci/run
