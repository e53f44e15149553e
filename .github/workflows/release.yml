# Builds the wheels, the source package and the commands, and keeps them as artifacts. It publishes nothing.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: dtolnay/rust-toolchain@stable
      - name: Build the command and the C library
        run: |
          cargo build --release --locked -p thetasum-cli -p thetasum-c
          target/release/thetasum theta --lattice E8
          mkdir -p dist tools
          cp LICENSE-* README.md crates/thetasum-c/include/thetasum.h tools
          find target/release -maxdepth 1 -type f -name '*thetasum*' ! -name '*.d' ! -name '*.rlib' ! -name '*.pdb' -exec cp {} tools \;
          tar -czf "dist/thetasum-$RUNNER_OS-$RUNNER_ARCH.tar.gz" -C tools .
      - name: Build the wheel
        run: |
          pip install "maturin[zig]>=1.9.4,<2"
          if [ "$RUNNER_OS" = Linux ]; then
            maturin build --release --locked --zig --compatibility manylinux2014 --out dist
          else
            maturin build --release --locked --out dist
          fi
      - name: Run the README's example from the wheel
        run: |
          pip install dist/*.whl
          python -m doctest README.md
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.os }}
          path: dist

  source:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - uses: dtolnay/rust-toolchain@stable
      - run: |
          pip install "maturin>=1.9.4,<2" twine
          maturin sdist --out dist
          twine check --strict dist/*
          pip install dist/*.tar.gz
          python -m doctest README.md
      - uses: actions/upload-artifact@v4
        with:
          name: source
          path: dist
