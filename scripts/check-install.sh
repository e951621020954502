#!/bin/sh
# Installs the tool with go install, fetches the library with go get from a
# local git URL into a module outside the checkout, and uses both.
#
# Usage: scripts/check-install.sh
. "$(dirname "$0")/common.sh"
need git
module=$(go list -m)

echo "== go install"
GOBIN=$tmp/bin go install ./cmd/idxtool
try_idxtool "$tmp/bin/idxtool"

echo "== go get"
# The settings below last for this script only. They send the module's URL to a
# snapshot of the working tree, and keep that snapshot out of the module cache.
export GIT_CONFIG_GLOBAL="$tmp/gitconfig" GIT_ALLOW_PROTOCOL=file
git config --file "$GIT_CONFIG_GLOBAL" "url.file://$tmp/origin.insteadOf" "https://$module"
git init -q --bare -b main "$tmp/origin"
git --git-dir "$tmp/origin" --work-tree . add .
git --git-dir "$tmp/origin" --work-tree . -c user.name=check -c user.email=check@example.com \
	commit -qm Snapshot

go mod download
GOPROXY=file://$(go env GOMODCACHE)/cache/download
GOFLAGS="$(go env GOFLAGS) -modcacherw"
export GOPROXY GOFLAGS GOMODCACHE="$tmp/modcache" GONOPROXY="$module" GOSUMDB=off GOWORK=off

mkdir "$tmp/user"
cp scripts/testdata/user.go go.sum "$tmp/user"
cd "$tmp/user"
go mod init example.com/user
go get "$module/index@main"
go build -o user .
output=$(./user "$tmp/static.idx" "$tmp/new.idx")
[ "$output" = "green yellow" ] || fail "the program printed \"$output\", not \"green yellow\""

linked=$(go version -m user | awk -v self="$module" '$1 == "dep" && $2 != self { print $2 }' | xargs)
# A module that goes missing is a failure too.
allowed="github.com/cespare/xxhash/v2 github.com/edsrzf/mmap-go golang.org/x/sys"
[ "$linked" = "$allowed" ] || fail "a program that imports index links $linked; want exactly $allowed"
go list -deps . | grep -qx net/http && fail "a program that imports index links net/http"
echo "links exactly $linked"
