#!/bin/sh
# Runs the library's short tests for other platforms, on Linux for amd64. It
# tries every platform, and fails at the end if any did.
#
# Usage: scripts/test-platforms.sh [GOOS/GOARCH...]
# Needs Debian's qemu-user, wine, wine64 and gcc-mingw-w64-x86-64, Node.js 20, and gotestsum.
. "$(dirname "$0")/common.sh"
need gotestsum

[ $# -gt 0 ] || set -- linux/386 linux/arm linux/arm64 linux/s390x windows/amd64 wasip1/wasm

test_library() {
	summarize go test -json -short -timeout 25m "$@" ./hash/... ./file/... ./index/... ./internal/...
}

# Under qemu a test cannot start its own binary as a child, so those tests skip.
# So do a few slow ones that try the order of system calls, which no processor changes.
test_under_qemu() (
	need "$1"
	export HASHIDX_TEST_EMULATED=1
	test_library -exec "$1" -skip 'NothingLeaks|PowerCuts|FailsInTurn'
)

test_under_wine() (
	need wine wineserver x86_64-w64-mingw32-gcc
	export WINEPREFIX="$tmp/wine" WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
	mkdir -p "$WINEPREFIX"
	# One server for all packages: else each test waits for the last one's to end.
	wineserver --persistent
	trap 'wineserver --kill; wineserver --wait' EXIT
	trap 'exit 130' HUP INT TERM
	# On a busy machine wine can fail to start its own setup, so that gets a second try.
	{ wine wineboot --init || wine wineboot --init; } >"$tmp/wineboot.log" 2>&1 ||
		fail "wineboot: $(cat "$tmp/wineboot.log")"
	printf '{"Replace": {"%s": "%s"}}' "$(go env GOROOT)/src/internal/syscall/windows/wine.go" \
		"$root/scripts/testdata/wine_delete.go" >"$tmp/overlay.json"
	x86_64-w64-mingw32-gcc -shared -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" \
		scripts/testdata/bcryptprimitives.c -ladvapi32 &&
		test_library -exec wine -overlay "$tmp/overlay.json"
)

test_under_wasi() (
	need node
	# Node's fast calls into WASI crash now and then: nodejs/node issue 46777.
	node="node --no-warnings --no-turbo-fast-api-calls"
	go test -short -v -run FromBytes -exec "$node '$root/scripts/wasi.mjs'" ./index >"$tmp/wasi.log"
	status=$?
	cat "$tmp/wasi.log"
	[ $status = 0 ] || exit $status
	grep -q '^--- PASS' "$tmp/wasi.log" || fail "no FromBytes test ran"
)

failed=
for platform; do
	select_platform "$platform"
	case $platform in
	linux/386) test_library ;; # natively: Go crashes under qemu-i386
	linux/arm64) test_under_qemu qemu-aarch64 ;;
	linux/*) test_under_qemu "qemu-$GOARCH" ;;
	windows/amd64) test_under_wine ;;
	wasip1/wasm) test_under_wasi ;;
	*) fail "there is no way to run tests for $platform" ;;
	esac || failed="$failed $platform"
done
[ -z "$failed" ] || fail "failed on$failed"
