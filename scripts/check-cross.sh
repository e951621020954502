#!/bin/sh
# Builds and vets the module, tests included, for other platforms.
#
# Usage: scripts/check-cross.sh [GOOS/GOARCH...]
. "$(dirname "$0")/common.sh"

# check GOOS/GOARCH PACKAGE...
check() {
	select_platform "$1"
	shift
	go build "$@"
	go vet "$@"
}

check_library() { check "$1" ./hash/... ./file/... ./index/...; }

# Each pair costs a build of the standard library, and the tool doubles that. These
# three cover the systems and word sizes that test-platforms.sh does not compile for.
if [ $# = 0 ]; then
	check_library darwin/arm64
	check_library freebsd/386
	set -- windows/386
fi

for platform; do
	if [ "$platform" = wasip1/wasm ]; then
		# WASI cannot map a file. It gets the library, for FromBytes, and not the tool.
		check_library "$platform"
	else
		check "$platform" ./...
	fi
done
