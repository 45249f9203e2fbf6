#!/bin/bash
# Installs the package as users do, in fresh environments outside the checkout, and uses it there.
# Usage, after `make dev`: check_install.sh [wheel] [git] [companion] [numpy2]. With no name it runs them all.
# PYTEST_ADDOPTS narrows the tests of numpy2.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd -P)
python=$(realpath "$checkout/.venv/bin/python")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset GRC_BLOCKS_PATH GRC_HIER_PATH XDG_CACHE_HOME XDG_STATE_HOME
mkdir home

fail() {
    echo "check_install: $*" >&2
    exit 1
}

as_new_user() {
    HOME=$scratch/home "$@"
}

numpy_of() {
    "$1" -c 'import numpy; print(numpy.__version__, numpy.__file__)'
}

# Fails unless the command prints two sweeps, each with a position within 3 m of the simulated target.
locates() {
    as_new_user "$@" | "$python" -c 'import json, math, sys
sweeps = [json.loads(line) for line in sys.stdin]
errors = [math.dist(sweep["targets"][0]["position_m"], sweep["truth_m"][0]) for sweep in sweeps]
print("errors, m:", errors)
sys.exit(len(errors) != 2 or max(errors) > 3)' || fail "no target located by: $*"
}

install_beside_gnuradio() {
    [ -d "$1" ] || "$python" -m venv --system-site-packages "$1"
    "$1/bin/python" -m pip install --quiet "$2"
    [ "$(numpy_of "$1/bin/python")" = "$(numpy_of "$python")" ] || fail "installing $2 replaced GNU Radio's NumPy"
}

does_the_main_job() {
    as_new_user "$1/bin/risisac" doctor
    as_new_user "$1/bin/risisac" init "$1.toml"
    locates "$1/bin/risisac" run "$1.toml" --sweeps 2 --seed 1 --json
    as_new_user "$1/bin/risisac" grc --compile single_target --output "$1-compiled"
    locates "$1-compiled/single_target.py" --sweeps 2 --seed 1 --console json
}

check_wheel() {
    install_beside_gnuradio wheel "$wheel"
    does_the_main_job wheel
    install_beside_gnuradio wheel "${wheel}[plot,cluster,analyser]"
    wheel/bin/python -c 'import distributed, matplotlib.figure, skrf; from gnuradio import risisac'
}

check_git() {
    install_beside_gnuradio git "git+file://$checkout"
    does_the_main_job git
}

check_companion() {
    [ -d wheel ] || install_beside_gnuradio wheel "$wheel"
    as_new_user timeout 300 xvfb-run --auto-servernum bash "$checkout/scripts/press_execute.sh" "$scratch/wheel/bin/risisac"
}

check_numpy2() (
    unset PYTHONPATH
    "$python" -m venv bare
    bare/bin/python -m pip install --quiet 'numpy>=2' "${wheel}[plot,cluster,analyser]" hypothesis pytest pytest-timeout pytest-xdist
    if bare/bin/risisac run 2>refusal.txt || ! grep 'apt install gnuradio' refusal.txt; then
        fail "without GNU Radio, run did not say what to install"
    fi
    cd "$checkout"
    # Without the checkout on their path, the tests use the wheel, and share its compiled loops with their commands.
    "$scratch/bare/bin/python" -m pytest -q -n 2 -o pythonpath=tests -k "not the_checkouts" tests/library
)

# `build` makes the wheel from the source archive, so this checks both.
"$checkout/.venv/bin/python" -m build --outdir dist "$checkout" >build.log 2>&1 || fail "$(cat build.log)"
wheel=$(echo "$scratch"/dist/*.whl)
git -C "$checkout" ls-files gr-risisac/python gr-risisac/grc flowgraphs |
    sed 's|^gr-risisac/python/||; s|^gr-risisac/grc/|risisac/share/grc/|; s|^flowgraphs/|risisac/share/flowgraphs/|' |
    sort >tracked.txt
"$python" -c 'import sys, zipfile; print(*zipfile.ZipFile(sys.argv[1]).namelist(), sep="\n")' "$wheel" |
    grep -v '\.dist-info/' | sort | diff tracked.txt - || fail "the wheel does not hold exactly the files in git"

[ $# -gt 0 ] || set -- wheel git companion numpy2
for check in "$@"; do
    echo "== $check"
    "check_$check"
done
