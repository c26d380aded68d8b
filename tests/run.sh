#!/bin/sh
# Installs calmed and what its tests need into .venv, and runs the Rust and the Python tests.
set -eu
cd "$(dirname "$0")/.."
python3 -m venv .venv
.venv/bin/pip install --quiet --no-compile ".[test]"
# The Python tests leave a core idle, so the Rust tests compile meanwhile.
cargo test --quiet --locked --package calmed-core --no-run &
.venv/bin/pytest --quiet "$@"
wait $!
cargo test --quiet --locked --package calmed-core
