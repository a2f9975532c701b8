# Sourced by the other scripts. `install TARGET` makes .venv if need be, and installs this checkout into it.
root=$(cd "$(dirname "$0")/.." && pwd)
venv="$root/.venv"

is_supported() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

# Replaces a .venv that is half made, or whose Python is too old or gone.
make_venv() {
    if is_supported "$venv/bin/python" && [ -x "$venv/bin/pip" ]; then return; fi
    python=${PYTHON:-python3}
    if ! is_supported "$python"; then
        found=$("$python" --version 2>&1) || found="not found"
        echo "osm-gym needs Python 3.11 or later, and $python is $found." >&2
        echo "Name a newer one, as in: PYTHON=python3.12 $0" >&2
        exit 1
    fi
    [ ! -d "$venv" ] || echo "Replacing $venv, whose Python is too old or does not work." >&2
    "$python" -m venv --clear "$venv"
}

install() {
    stamp="$venv/installed-$1"
    wanted=$(cat "$root/pyproject.toml" "$root/scripts/constraints.txt" | cksum)
    if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then return; fi
    make_venv
    echo "Installing into $venv ..." >&2
    extra=""
    [ "$1" = base ] || extra="[$1]"
    "$venv/bin/python" -m pip install --quiet --constraint "$root/scripts/constraints.txt" --editable "$root$extra" >&2
    echo "$wanted" > "$stamp"
}
