#!/bin/sh
# Collects every wheel that `install.sh --wheelhouse DIR` needs on a machine without a network.
# Run it where there is one, with the same processor type and Python version.
set -eu

if [ $# -ne 1 ] || [ "${1#-}" != "$1" ]; then
    echo "usage: [PYTHON=python3] $0 DIR" >&2
    exit 2
fi
source=$(cd "$(dirname "$0")/.." && pwd)

mkdir -p -- "$1"
rm -f -- "$1"/xm_gateway-*.whl
"${PYTHON:-python3}" -m pip wheel --quiet --disable-pip-version-check --wheel-dir "$1" \
    --constraint "$source/requirements.lock" "${source}[notify,oidc,postgres]"
echo "Copy $1 and $source to the gateway's machine, and run there: deploy/install.sh --wheelhouse DIR"
