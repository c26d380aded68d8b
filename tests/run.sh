#!/bin/sh
# Installs calmed and what its tests need into .venv, and runs the Rust and the Python tests.
set -eu
cd "$(dirname "$0")/.."
python3 -m venv .venv
.venv/bin/pip install --quiet --no-compile ".[test]"
cargo test --quiet --locked --package calmed-core
.venv/bin/pytest --quiet "$@"
