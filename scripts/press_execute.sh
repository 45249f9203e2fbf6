#!/bin/bash
# Opens a shipped flowgraph in Companion, presses Execute, and waits for the flowgraph to locate a target.
# Usage, in an empty folder and on a spare screen: xvfb-run press_execute.sh /path/to/risisac
set -euo pipefail

# Companion runs a flowgraph that has no window in a terminal. This one keeps the output in a file.
cat >terminal <<'SCRIPT'
#!/bin/sh
sh -c "$2" >executed.txt 2>&1
echo $? >status.txt
SCRIPT
chmod +x terminal
GR_CONF_GRC_XTERM_EXECUTABLE=$PWD/terminal NO_AT_BRIDGE=1 "$1" grc single_target >companion.txt 2>&1 &
companion=$!
trap 'kill $companion 2>/dev/null || true' EXIT

until [ -s status.txt ]; do
    if ! kill -0 $companion 2>/dev/null; then
        cat companion.txt
        exit 1
    fi
    if [ ! -e single_target.py ] && window=$(xdotool search --onlyvisible --name '^single_target.grc'); then
        xdotool windowfocus "$window" key F6 || true
    fi
    sleep 1
done
cat executed.txt
[ "$(cat status.txt)" = 0 ] && grep -q 'position error' executed.txt
