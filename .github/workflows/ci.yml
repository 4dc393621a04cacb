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
          # Set this variable to an index of torch's builds for CPUs, which are several GB smaller.
          PIP_EXTRA_INDEX_URL: ${{ vars.TORCH_CPU_INDEX }}
