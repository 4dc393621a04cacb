#!/usr/bin/env bash
# Installs the package as a user would, in a fresh environment outside the checkout, and uses it.
# Usage: benchmarks/check_install.sh [wheel|git]    (git installs the last commit)
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv env
pip() { env/bin/python -m pip "$1" --quiet --constraint "$checkout/constraints.txt" "${@:2}"; }
pip install --no-compile torch
if [ "${1:-wheel}" = git ]; then
    pip install --no-compile "git+file://$checkout"
else
    # From a copy, so that no stale build folder can supply a file that the wheel would lack.
    mkdir source
    cp -R "$checkout"/{torch_gmlm,pyproject.toml,README.md,LICENSE} source
    pip wheel --no-deps ./source
    pip install --no-compile torch_gmlm-*.whl
fi

env/bin/torch-gmlm train --set train.steps=200 --set heads.max_positions=3000
test -s runs/sample/report.html
engine=$(PATH="$PATH:/usr/games" command -v stockfish || true)
if [ -n "$engine" ]; then
    echo '1. e4 e5 2. Nf3 Nc6 3. Bb5 a6 4. Ba4 Nf6 5. O-O Be7 6. d3 d6 7. c3 O-O *' >game.pgn
    env/bin/torch-gmlm label game.pgn --engine "$engine" --min-ply 0 --workers 1 --out labelled
    [ "$(env/bin/torch-gmlm export labelled | wc -l)" -gt 1 ]
else
    echo "there is no stockfish, so label is not checked" >&2
fi
env/bin/torch-gmlm example >visits.csv
env/bin/torch-gmlm fit visits.csv --sample patient --modes visit --response outcome --out visits
test -s visits/report.html
env/bin/torch-gmlm apply visits visits.csv | grep ^sample,prediction,
env/bin/python -c 'from importlib.resources import files; assert (files("torch_gmlm") / "py.typed").is_file()'
echo "installed from ${1:-wheel}: it trains,${engine:+ labels,} fits and applies, and it is typed"
