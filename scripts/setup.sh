#!/bin/sh
# Makes .venv from a Python that has GNU Radio 3.10, installing GNU Radio through apt if none has it.
# Usage: setup.sh [EXTRA], such as dev; manual by default. Does nothing if .venv is sound, and prints to standard error only.
set -eu
cd "$(dirname "$0")/.."
exec >&2

extra=${1:-manual}
here=$(pwd -P)
wanted=$(cksum <pyproject.toml)
installed=.venv/.installed-$extra

has_gnuradio() {
    "$1" -c 'import sys; from gnuradio import gr
sys.exit(sys.version_info < (3, 10) or (int(gr.major_version()), int(gr.api_version())) < (3, 10))' >/dev/null 2>&1
}

candidates() {
    companion=$(command -v gnuradio-companion || true)
    for name in "${PYTHON:-}" "${CONDA_PREFIX:+$CONDA_PREFIX/bin/python}" python3 \
        "${companion:+${companion%/*}/python3}" /usr/bin/python3 /usr/local/bin/python3 /opt/homebrew/bin/python3; do
        # The real file, because the name may lead into an active environment, even the one about to be replaced.
        [ -z "$name" ] || "$name" -c 'import os, sys; print(os.path.realpath(sys.executable))' 2>/dev/null || true
    done
}

find_python() {
    candidates | while IFS= read -r candidate; do
        if has_gnuradio "$candidate"; then
            printf '%s\n' "$candidate"
            break
        fi
    done
}

# Installing again does not mend a GNU Radio that is there and fails to import, so show its error.
stop_if_gnuradio_is_broken() {
    candidates | while IFS= read -r candidate; do
        if "$candidate" -c 'import gnuradio; gnuradio.__file__.strip()' 2>/dev/null &&
            ! error=$("$candidate" -c 'from gnuradio import gr' 2>&1); then
            printf '%s has GNU Radio but cannot import it:\n%s\n' "$candidate" "$error"
            echo "The usual cause is a numpy or pmt that pip installed over GNU Radio's own. This shows where they are:"
            echo "    $candidate -m pip show numpy pmt"
            exit 1
        fi
    done
}

apt_install() {
    as_root=
    if [ "$(id -u)" -ne 0 ]; then
        if ! command -v sudo >/dev/null; then
            echo "There is no sudo here. Run this as root, then run make again:"
            echo "    apt-get install $*"
            exit 1
        fi
        as_root=sudo
    fi
    echo "Installing through apt${as_root:+, with sudo}: $*"
    $as_root apt-get update -qq || echo "Going on with the package lists that apt already has."
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

make_environment() {
    python=$(find_python)
    if [ -z "$python" ]; then
        stop_if_gnuradio_is_broken
        echo "No Python here has GNU Radio 3.10."
        if command -v apt-get >/dev/null; then
            apt_install gnuradio gir1.2-gtk-3.0 python3-scipy python3-venv
            python=$(find_python)
        fi
    fi
    if [ -z "$python" ]; then
        echo "GNU Radio 3.10 and Python 3.10 or later are needed. Install them with your package manager, or with"
        echo "    conda install -c conda-forge gnuradio"
        echo "and run make again. PYTHON=/path/to/python names the interpreter that has GNU Radio."
        exit 1
    fi
    if [ -n "${PYTHON:-}" ] && ! has_gnuradio "$PYTHON"; then
        echo "Passing over PYTHON=$PYTHON, which has no GNU Radio 3.10."
    fi
    if ! "$python" -c 'import ensurepip' 2>/dev/null && command -v apt-get >/dev/null; then
        apt_install python3-venv
    fi
    echo "Making .venv from $python"
    rm -rf .venv
    "$python" -m venv --system-site-packages .venv
    # GNU Radio imports only under the NumPy that it was built on.
    "$python" -c 'import numpy; print("numpy==" + numpy.__version__)' >.venv/constraints.txt
}

# .venv/.contents names the checkout, then every command and package that the last finished install left.
is_sound() {
    [ -f .venv/.contents ] || return 1
    {
        IFS= read -r made_in && [ "$made_in" = "$here" ] || return 1
        while IFS= read -r path; do
            [ -e "$path" ] || return 1
        done
    } <.venv/.contents
    has_gnuradio .venv/bin/python
}

if ! is_sound; then
    [ ! -e .venv ] || echo ".venv was moved, broken or left unfinished, and will be replaced."
    make_environment
fi

if [ ! -f "$installed" ] || [ "$(cat "$installed")" != "$wanted" ]; then
    echo "Installing gr-risisac[$extra] into .venv"
    .venv/bin/python -m pip install --quiet --constraint .venv/constraints.txt --editable ".[${extra}]"
    .venv/bin/risisac run --sweeps 1 >/dev/null # It compiles the inner loops, so that the first real run need not.
    {
        printf '%s\n' "$here"
        for path in .venv/bin/* .venv/lib/python*/site-packages/*; do
            case $path in
                *.dist-info | */__pycache__) ;;
                *) printf '%s\n' "$path" ;;
            esac
        done
    } >.venv/.contents
    printf '%s\n' "$wanted" >"$installed"
fi
