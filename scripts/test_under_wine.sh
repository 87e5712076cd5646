#!/usr/bin/env bash
# Run the demo and the tests, which include the tutorial's commands, on Windows' own Python under Wine.
# It needs Debian's wine and wine64, micromamba, and a Python with pip. Arguments go to pytest.
set -euo pipefail
project="$(cd "$(dirname "$0")/.." && pwd)"
scratch="${HYDROCORDON_WINE:-${TMPDIR:-/tmp}/hydrocordon-wine}"  # kept, so that a second run need not install again
windows_python="$scratch/python"
packages="$windows_python/Lib/site-packages"
# A space and an accent, as in many a Windows user's folder.
work="$scratch/Société des Eaux"

export LC_ALL=C.UTF-8 WINEPREFIX="$scratch/prefix" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=;ucrtbase=n,b"

install() {
  python3 -m pip install -q --upgrade --target "$packages" \
    --platform win_amd64 --python-version 3.11 --only-binary=:all: "$@"
}

mkdir -p "$scratch"
[ -d "$windows_python" ] || micromamba create -y -q -p "$windows_python" -c conda-forge --platform win-64 python=3.11
rm -rf "$scratch/dist" "$work"
python3 -m pip wheel -q --no-deps -w "$scratch/dist" "$project"
wheel="$(echo "$scratch"/dist/*.whl)"
if [ -d "$packages/pytest" ]; then
  install --no-deps "$wheel"
else
  # pip reads markers for Linux here, so colorama and tzdata are named. Wine 8 cannot load what a newer typer brings.
  install "$wheel[test]" colorama tzdata "typer==0.19.2"
fi

# Wine 8 claims to be Windows 7, on which Python loses the empty messages that wake its pool of workers.
wine winecfg -v win10
WINEPATH="$(winepath -w "$windows_python/Library/bin")"
export WINEPATH
mkdir "$work"
cp -r "$project"/{tests,benchmarks,docs,scripts,README.md,CHANGELOG.md,pyproject.toml} "$work"
cd "$work"
# Python under Wine needs real pipes for its standard streams.
windows() { wine "$windows_python/python.exe" "$@" </dev/null 2>&1 | cat; }
windows -m hydrocordon demo
windows -m pytest "$@"
