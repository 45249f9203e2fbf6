#!/bin/sh
# Makes .venv from a Python that has GNU Radio 3.10, installing GNU Radio through apt if none has it.
set -eu
cd "$(dirname "$0")/.."

has_gnuradio() {
    "$1" -c 'import sys; from gnuradio import gr
sys.exit(sys.version_info < (3, 10) or (int(gr.major_version()), int(gr.api_version())) < (3, 10))' >/dev/null 2>&1
}

find_python() {
    companion=$(command -v gnuradio-companion || true)
    for candidate in "${PYTHON:-}" "${CONDA_PREFIX:+$CONDA_PREFIX/bin/python}" python3 \
        "${companion:+${companion%/*}/python3}" /usr/bin/python3 /usr/local/bin/python3 /opt/homebrew/bin/python3; do
        if [ -n "$candidate" ] && has_gnuradio "$candidate"; then
            command -v "$candidate"
            return 0
        fi
    done
    return 1
}

apt_install() {
    as_root=
    [ "$(id -u)" -eq 0 ] || as_root=sudo
    echo "Installing through apt${as_root:+, with sudo}: $*" >&2
    $as_root apt-get update -qq >&2
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

if ! python=$(find_python); then
    if command -v apt-get >/dev/null; then
        echo "No Python here has GNU Radio 3.10." >&2
        apt_install gnuradio gir1.2-gtk-3.0 python3-scipy python3-venv
    fi
    if ! python=$(find_python); then
        echo "GNU Radio 3.10 is needed. Install it with your package manager, or with" >&2
        echo "    conda install -c conda-forge gnuradio" >&2
        echo "and run make again. PYTHON=/path/to/python names the interpreter that has it." >&2
        exit 1
    fi
fi

if ! "$python" -c 'import ensurepip' 2>/dev/null && command -v apt-get >/dev/null; then
    apt_install python3-venv
fi
if ! has_gnuradio .venv/bin/python; then
    echo "Making .venv from $python" >&2
    "$python" -m venv --clear --system-site-packages .venv
fi

# GNU Radio imports only under the NumPy that it was built on.
"$python" -c 'import numpy; print("numpy==" + numpy.__version__)' >.venv/constraints.txt
.venv/bin/python -m pip install --quiet --constraint .venv/constraints.txt --editable . >&2
