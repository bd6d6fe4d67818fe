#!/bin/sh
# Installs or upgrades xm-gateway as a systemd service. Running it again changes nothing.
# Each release gets a folder of its own, and comes into use only once it is whole.
set -eu
umask 022

usage() {
    cat <<END
usage: $0 [--wheelhouse DIR] [--python PROGRAM] [--no-start] [--root DIR]

  --wheelhouse DIR  take every package from DIR, which wheelhouse.sh made, and use no network
  --python PROGRAM  Python 3.11 or later (default: python3)
  --no-start        neither start nor restart the service
  --root DIR        put the files under DIR, to try it out; no user is added, and systemd is not called
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

root='' wheelhouse='' python=python3 start=yes
while [ $# -gt 0 ]; do
    case $1 in
        --no-start) start=no ;;
        -h | --help) usage && exit 0 ;;
        --root | --wheelhouse | --python)
            [ -n "${2:-}" ] || { usage >&2 && exit 2; }
            case $1 in
                --root) root=$(realpath -m -- "$2") ;;
                --wheelhouse) wheelhouse=$(realpath -m -- "$2") ;;
                --python) python=$2 ;;
            esac
            shift
            ;;
        *) usage >&2 && exit 2 ;;
    esac
    shift
done

source=$(cd "$(dirname "$0")/.." && pwd)
home=$root/opt/xm-gateway settings=$root/etc/xm-gateway data=$root/var/lib/xm-gateway
user=xm-gateway

check_machine() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later. Name one with --python"
    if [ -n "$wheelhouse" ]; then
        set -- "$wheelhouse"/xm_gateway-*.whl
        { [ $# -eq 1 ] && [ -f "$1" ]; } ||
            fail "$wheelhouse must hold exactly one xm_gateway wheel. Make it with deploy/wheelhouse.sh"
    fi
    [ -z "$root" ] || return 0
    [ "$(id -u)" -eq 0 ] || fail "run it as root, or try it out with --root DIR"
    [ "$start" = no ] || [ -d /run/systemd/system ] || fail "systemd is not running. Pass --no-start"
    interpreter=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
    case $interpreter in
        /root/* | /home/*) fail "the service cannot reach $interpreter. Pass --python /usr/bin/python3" ;;
    esac
}

# Sets $installer to a Python whose pip can fill another environment.
find_pip() {
    installer=$python
    "$python" -c 'import pip, sys; sys.exit(int(pip.__version__.split(".")[0]) < 23)' 2>/dev/null && return
    "$python" -m venv "$scratch/pip" >/dev/null || fail "$python has no pip. On Debian: apt install python3-venv"
    installer=$scratch/pip/bin/python
    "$installer" -m pip --help | grep -q -- --python || fail "pip 22.3 or later is needed for $python"
}

pip() {
    "$installer" -m pip --quiet --disable-pip-version-check "$@"
}

# Sets $wheel, and $release to a name that changes with the wheel, the pins and the Python.
choose_release() {
    [ -n "$wheelhouse" ] || pip wheel --no-deps --wheel-dir "$scratch" "$source" || fail "the wheel cannot be built"
    set -- "${wheelhouse:-$scratch}"/xm_gateway-*.whl
    wheel=$1
    digest=$({ cat "$wheel" "$source/requirements.lock" && "$python" -V; } | sha256sum | cut -c1-8)
    release=$(basename "$wheel" | cut -d- -f2)-$digest
}

build_release() {
    folder=$home/releases/$release
    [ ! -e "$folder/complete" ] || return 0
    echo "installing $release"
    unfinished=$folder
    rm -rf -- "$folder"
    "$python" -m venv --without-pip "$folder"
    set -- --constraint "$source/requirements.lock" --no-warn-script-location
    [ -z "$wheelhouse" ] || set -- "$@" --no-index --find-links "$wheelhouse"
    PIP_ROOT_USER_ACTION=ignore pip --python "$folder/bin/python" install "$@" "${wheel}[notify,oidc,postgres]" ||
        fail "$release cannot be installed. Nothing was changed"
    "$folder/bin/python" -I -c 'import gateway.cli.serve' || fail "$release does not start. Nothing was changed"
    _XMGW_COMPLETE=source_bash "$folder/bin/xmgw" >"$folder/completion.bash"
    cp -R "$source/docs" "$folder/docs"
    sync -f "$folder"
    touch "$folder/complete"
    unfinished=''
}

# put FILE TARGET: copy it, unless it is there already.
put() {
    cmp -s "$1" "$2" && return
    install -D -m 644 "$1" "$2"
    echo "wrote $2"
    case $2 in */xm-gateway.service) changed=yes ;; esac
}

set_up_folders() {
    set --
    if [ -z "$root" ]; then
        id "$user" >/dev/null 2>&1 ||
            useradd --system --user-group --home-dir "$data" --shell /usr/sbin/nologin "$user"
        set -- -g "$user"
    fi
    mkdir -p "$root/etc" "$root/var/lib" "$root/usr/local/bin"
    [ -d "$settings" ] || install -d -m 750 "$@" "$settings"
    [ -e "$settings/gateway.toml" ] || install -m 640 "$@" "$source/deploy/gateway.toml" "$settings/gateway.toml"
    [ -n "$root" ] || set -- "$@" -o "$user"
    [ -d "$data" ] || install -d -m 700 "$@" "$data"
    [ ! -f "$source/config/gateway.toml" ] || put "$source/config/gateway.toml" "$settings/gateway.example.toml"
    put "$folder/completion.bash" "$root/usr/local/share/bash-completion/completions/xmgw"
    for unit in "$source"/systemd/xm-gateway*; do
        put "$unit" "$root/etc/systemd/system/$(basename "$unit")"
    done
}

# point LINK TARGET: in one step, so that the link is never missing.
point() {
    [ "$(readlink "$1")" != "$2" ] || return 0
    ln -sfn "$2" "$1.new"
    mv -T "$1.new" "$1"
}

switch_release() {
    former=$(readlink "$home/current" || true)
    if [ "$former" != "releases/$release" ]; then
        [ -z "$former" ] || point "$home/previous" "$former"
        point "$home/current" "releases/$release"
        changed=yes
    fi
    point "$root/usr/local/bin/xmgw" ../../../opt/xm-gateway/current/bin/xmgw
    # A note on the disk, so that a run that was cut short, or had --no-start, is finished by the next.
    [ "$changed" = no ] || [ -n "$root" ] || touch "$home/restart-needed"
}

start_service() {
    [ -z "$root" ] && [ -d /run/systemd/system ] || return 0
    systemctl daemon-reload
    [ "$start" = yes ] || return 0
    systemctl enable --quiet xm-gateway.service
    systemctl enable --quiet --now xm-gateway-backup.timer
    action=start
    if [ -e "$home/restart-needed" ]; then
        echo "starting it; deployments that are under way first reach a safe point"
        action=restart
    fi
    systemctl "$action" xm-gateway.service ||
        fail "the service did not start. See journalctl -u xm-gateway, and $folder/docs/guides/install.md to go back"
    rm -f "$home/restart-needed"
}

remove_old_releases() {
    [ ! -e "$home/restart-needed" ] || return 0 # the service may still run from one of them
    for old in "$home"/releases/*; do
        case releases/${old##*/} in
            "$(readlink "$home/current")" | "$(readlink "$home/previous")") ;;
            *) rm -rf -- "$old" ;;
        esac
    done
}

check_machine
scratch=$(mktemp -d) unfinished='' changed=no
trap 'rm -rf -- "$scratch" ${unfinished:+"$unfinished"}' EXIT
trap 'exit 1' HUP INT TERM
mkdir -p "$home/releases"
exec 9<"$home"
flock -n 9 || fail "another installation is under way"

find_pip
choose_release
build_release
set_up_folders
switch_release
start_service
remove_old_releases
if [ "$changed" = yes ]; then
    echo "xm-gateway $release is installed. Its settings are in $settings/gateway.toml"
else
    echo "xm-gateway $release was already installed"
fi
