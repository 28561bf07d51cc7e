name: CI

on:
  workflow_dispatch:
  pull_request:
  push:
    branches: [main]

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

permissions:
  contents: read

jobs:
  nox:
    name: ${{ matrix.session }} on Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        session: [tests, minimums, docs, package, root, xrootd]
        python: ["3.11"]
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - if: matrix.session == 'root' || matrix.session == 'xrootd'
        uses: mamba-org/setup-micromamba@v2
      - run: python -m pip install "nox[uv]"
      - run: nox -s "$SESSION"
        env:
          SESSION: ${{ matrix.session }}

  workflows:
    name: Audit the workflows
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: zizmorcore/zizmor-action@v0.6.2
        with:
          advanced-security: false
