#!/bin/sh
# Installs calmed and what its tests need into .venv, and runs the Rust and the Python tests.
set -eu
cd "$(dirname "$0")/.."
python3 -m venv .venv
.venv/bin/pip install --quiet --no-compile ".[test]"
# The Rust tests compile meanwhile. The Python tests' matrices are small, so more threads would only spin.
cargo test --quiet --locked --package calmed-core --no-run &
OPENBLAS_NUM_THREADS=1 .venv/bin/pytest --quiet --numprocesses 2 "$@"
wait $!
cargo test --quiet --locked --package calmed-core
