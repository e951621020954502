#!/bin/sh
# Fails if a program written against a release would no longer compile.
#
# Usage: scripts/check-api.sh
# Needs the history of the repository. The releases are the commits that have a folder
# in testdata/golden/releases.
. "$(dirname "$0")/common.sh"
need git
releases=$(ls testdata/golden/releases)
apidiff=golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5

GOBIN=$tmp go install "$apidiff"
module=$(go list -m)
for release in $releases; do
	mkdir "$tmp/$release"
	git archive "$release" | tar -x -C "$tmp/$release"
	for package in hash file index index/remote index/shard; do
		[ -d "$tmp/$release/$package" ] || continue
		(cd "$tmp/$release" && "$tmp/apidiff" -w "$tmp/api" "$module/$package")
		changes=$("$tmp/apidiff" -incompatible "$tmp/api" "$module/$package")
		[ -z "$changes" ] || fail "package $package breaks with $release: $changes"
	done
	echo "compatible with $release"
done
