# shellcheck shell=sh
# Sourced by the other scripts. They run in $root, the top of the checkout, and
# have a directory $tmp that goes when they end.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
cd "$root"
tmp=$(mktemp -d)
trap 'rm -rf "$tmp"' EXIT
trap 'exit 130' HUP INT TERM
export CGO_ENABLED=0

fail() {
	echo "${0##*/}: $*" >&2
	exit 1
}

# need PROGRAM...
need() {
	for program; do
		command -v "$program" >/dev/null || fail "$program is not installed"
	done
}

# select_platform GOOS/GOARCH makes that the target of later go commands.
select_platform() {
	go tool dist list | grep -qxF -- "$1" || fail "\"$1\" is not a GOOS/GOARCH pair"
	export GOOS="${1%/*}" GOARCH="${1#*/}"
	echo "== $1"
}

# summarize COMMAND... runs a go test -json. It prints a line for each package, and then
# each test that was skipped or failed, with the reason.
summarize() {
	gotestsum --format pkgname --ignore-non-json-output-lines --raw-command -- "$@"
}

# try_idxtool PROGRAM builds, verifies and queries an index of each kind.
try_idxtool() {
	for mode in static table; do
		file=$tmp/$mode.idx
		printf 'apple\tred\nlime\tgreen\n' | "$1" build "$file" --format tsv --mode "$mode"
		"$1" verify "$file"
		value=$("$1" get "$file" lime)
		[ "$value" = green ] || fail "$mode: lime is \"$value\", not green"
	done
}
