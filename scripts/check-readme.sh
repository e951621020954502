#!/bin/sh
# Runs the README's first commands in a fresh clone of HEAD, as an ordinary user with
# empty caches. Root runs them as the user nobody.
#
# Usage: scripts/check-readme.sh [FLAG FOR GO TEST...]
. "$(dirname "$0")/common.sh"
need git gotestsum
unset CGO_ENABLED HASHIDX_TEST_LONG HASHIDX_TEST_SERVERS
home=$tmp/home
git clone -q --no-hardlinks . "$home/hashidx"
cd "$home/hashidx"

# Of the caller's settings, the user gets only the place to fetch modules from.
as_user="env HOME=$home XDG_CACHE_HOME= XDG_CONFIG_HOME= GOCACHE= GOMODCACHE= GOPATH= GOBIN=$home/bin"
as_user="$as_user GOPROXY=$(go env GOPROXY) GOFLAGS=-modcacherw"
if [ "$(id -u)" = 0 ]; then
	chmod 755 "$tmp"
	chown -R nobody:nogroup "$home"
	as_user="setpriv --reuid nobody --regid nogroup --clear-groups $as_user"
fi

$as_user go install ./cmd/idxtool
# shellcheck disable=SC2086 # it is a command with its arguments
summarize $as_user go test -json "$@" ./...
$as_user "$home/bin/idxtool" build elements.idx testdata/elements.tsv
value=$($as_user "$home/bin/idxtool" get elements.idx Fe)
[ "$value" = Iron ] || fail "Fe is \"$value\", not Iron"
