#!/usr/bin/env bash
# Runs test/windows/ with Node 22 for Windows under Wine, on a copy of the built package with Windows' dependencies.
# Usage: test-on-wine.sh [--report FILE] [PART OF A TEST FILE'S NAME]
# With BOSSWORK_WINE_DIR, Node and Wine's files are kept in that folder for the next run.
set -euo pipefail
cd "$(dirname "$0")/.."

report=
if [ "${1:-}" = --report ]; then
  report=$2
  shift 2
  # Until the suite has run, this counts as one failure.
  echo '{"numTotalTests":1,"numPassedTests":0,"testResults":[]}' >"$report"
fi
for program in wine gcc; do
  command -v $program >/dev/null || { echo 'This needs Wine and GCC: apt-get install wine wine64 gcc' >&2; exit 2; }
done

work=${BOSSWORK_WINE_DIR:-$(mktemp -d)}
package=$work/prefix/drive_c/bosswork
# The overrides keep Wine from offering to download Mono and Gecko.
export WINEPREFIX=$work/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree=;mshtml='

finish() {
  # This ends only the processes of our own prefix.
  wineserver --kill || true
  wineserver --wait || true
  [ -n "${BOSSWORK_WINE_DIR:-}" ] || rm -rf "$work"
}
trap finish EXIT

install_node() {
  if command -v micromamba >/dev/null; then
    micromamba create -y -q -p "$work/node" --platform win-64 --override-channels -c conda-forge --no-deps nodejs=22
  else
    curl -fsSL --create-dirs -o "$work/node/node.exe" https://nodejs.org/dist/latest-v22.x/win-x64/node.exe
  fi
}

# Wine 8's server can read a pipe that it has freed when a process is killed. If that memory has been reused, the server
# crashes and all its programs hang. So it runs with a free() that does nothing.
start_server() {
  gcc -shared -nostdlib -fPIC -x c -o "$work/no-free.so" - <<<'void free(void *memory) {}'
  LD_PRELOAD=$work/no-free.so wineserver --persistent
}

mkdir -p "$WINEPREFIX"
[ -f "$work/node/node.exe" ] || install_node
start_server
# Node refuses to start on the version of Windows that Wine 8 claims by default.
[ -d "$package" ] || winecfg -v win10 </dev/null >/dev/null 2>&1

mkdir -p "$package"
if ! cmp -s package-lock.json "$package/package-lock.json" || [ ! -d "$package/node_modules" ]; then
  cp package.json package-lock.json "$package"
  npm ci --prefix "$package" --os=win32 --cpu=x64 --omit=dev --ignore-scripts --no-audit --no-fund
fi
rm -rf "$package"/{dist,test,report.json}
cp -R --parents dist test/windows "$package"
ln -sf "$work/node/node.exe" "$package/node.exe"

# Node cannot use a pipe or file that it inherits from Linux, so cmd.exe opens the file for its output.
status=0
(cd "$package" && env -u NODE_EXTRA_CA_CERTS timeout 600 wine cmd /c \
  "node.exe test/windows/run.js --report report.json $* <nul >output.txt 2>&1" </dev/null >/dev/null 2>&1) || status=$?
cat "$package/output.txt"
[ -z "$report" ] || cp "$package/report.json" "$report"
exit $status
