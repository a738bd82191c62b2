name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The packaging checks install from this clone's git URL.
      - uses: actions/setup-python@v5
        with:
          # The packaging checks use both. The last is the default.
          python-version: |
            3.14
            3.11
      - run: .ci/run
