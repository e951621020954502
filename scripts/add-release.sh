#!/bin/sh
# Names a commit as a release, by keeping index files that its own code wrote. From then
# on the tests open those files and share a table with it, and check-api.sh holds its API.
#
# Usage: scripts/add-release.sh COMMIT
. "$(dirname "$0")/common.sh"
need git
[ $# = 1 ] || fail "usage: add-release.sh COMMIT"
release=$(git rev-parse --short=7 "$1^{commit}")
folder=$root/testdata/golden/releases/$release
[ ! -e "$folder" ] || fail "$release is a release already, and its files must never change"

git archive "$release" | tar -x -C "$tmp"
cp scripts/testdata/golden.go "$tmp"
mkdir -p "$tmp/written" "$(dirname "$folder")"
go -C "$tmp" run golden.go "$tmp/written"
mv "$tmp/written" "$folder"
