#!/bin/sh
# Fails if a program written against a release would no longer compile.
#
# Usage: scripts/check-api.sh
# Needs the history of the repository.
. "$(dirname "$0")/common.sh"
need git
releases=a5a26dc
apidiff=golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5

GOBIN=$tmp go install "$apidiff"
module=$(go list -m)
for release in $releases; do
	mkdir "$tmp/$release"
	git archive "$release" | tar -x -C "$tmp/$release"
	for package in hash file index; do
		(cd "$tmp/$release" && "$tmp/apidiff" -w "$tmp/api" "$module/$package")
		changes=$("$tmp/apidiff" -incompatible "$tmp/api" "$module/$package")
		[ -z "$changes" ] || fail "package $package breaks with $release: $changes"
	done
	echo "compatible with $release"
done
