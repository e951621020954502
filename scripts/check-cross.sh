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

# Each pair costs a build of the standard library, so few of them cover every
# system, word size and assembly file, and test-platforms.sh reuses four.
if [ $# = 0 ]; then
	set -- linux/arm64 linux/arm darwin/arm64 windows/amd64 freebsd/386 wasip1/wasm
	check windows/386 ./file/... # the only package with code for each system
fi

for platform; do
	if [ "$platform" = wasip1/wasm ]; then
		# WASI cannot map a file. It gets the library, for FromBytes, and not the tool.
		check "$platform" ./hash/... ./file/... ./index/...
	else
		check "$platform" ./...
	fi
done
