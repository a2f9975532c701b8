# Sourced by the other scripts. `install TARGET` makes .venv if need be, and installs this checkout into it.
root=$(cd "$(dirname "$0")/.." && pwd)
venv="$root/.venv"

install() {
    stamp="$venv/installed-$1"
    wanted=$(cat "$root/pyproject.toml" "$root/scripts/constraints.txt" | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    echo "Installing into $venv ..." >&2
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    extra=""
    [ "$1" = base ] || extra="[$1]"
    "$venv/bin/python" -m pip install --quiet --constraint "$root/scripts/constraints.txt" --editable "$root$extra" >&2
    echo "$wanted" > "$stamp"
}
