name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install --yes stockfish
      - run: .ci/run
        env:
          # The build of torch for CPUs, which is several GB smaller.
          PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
