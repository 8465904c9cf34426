#!/bin/sh
# Five thermometers report when they like, in a room that warms by 0.1 degrees a second. The fifth is broken.
set -eu
PATH="$PATH:$(dirname "$0")/../../.venv/bin"
cluster=$(mktemp -d)
started=""
trap 'kill $started 2>/dev/null; wait; rm -rf "$cluster"' EXIT
trap 'exit 130' INT TERM

bvc init "$cluster" --nodes 5 --faults 1 --dim 1 --feed room=0.5 --base-port "${BASE_PORT:-7500}" >/dev/null
bvc up "$cluster" >/dev/null &
started=$!
until bvc status "$cluster/node4" >/dev/null 2>&1; do kill -0 "$started"; sleep 0.5; done

# sensor NODE PAUSE ERROR: a line on each pause, piped to that node
began=$(date +%s)
sensor() {
    while awk "BEGIN { print 20 + ($(date +%s) - $began) / 10 + $3 }"; do sleep "$2"; done |
        bvc feed "$cluster/node$1" room &
    started="$! $started"
}
sensor 0 0.3 -0.2
sensor 1 0.7 0.1
sensor 2 1.1 0.2
sensor 3 1.9 -0.1
sensor 4 0.4 65

echo "Four thermometers read about 20 and rising, and one reads about 85. The cluster says:"
bvc watch "$cluster/node0" --feed room --count "${COUNT:-20}"
echo
bvc status "$cluster/node0"
