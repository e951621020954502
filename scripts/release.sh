#!/bin/sh
# Builds an archive of idxtool for each platform, and their checksums, in dist/.
# If one of them is for this machine, it is unpacked and tried.
#
# Usage: scripts/release.sh [GOOS/GOARCH...]
# The version is $VERSION, or else what git describes. Needs zip for Windows.
. "$(dirname "$0")/common.sh"

[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 \
	windows/amd64 windows/arm64 freebsd/amd64
version=${VERSION:-$(git describe --tags --always --dirty)}
case $version in
*[!A-Za-z0-9.+_-]*) fail "version \"$version\" cannot be part of a file name; set VERSION" ;;
esac

# manual lists the pages, the files that their examples read, and those that they link to.
manual() {
	printf '%s\n' README.md docs/*
	find testdata -maxdepth 1 -type f
	for page in README.md docs/*.md; do
		grep -o '](\([^)#:][^)#:]*\)[)#]' "$page" | sed "s|^](|$(dirname "$page")/|; s/[)#]\$//"
	done
}

# try_readme runs the README's examples in an unpacked archive.
try_readme() (
	cd "$1"
	sed -n '/^```console/,/^```$/{/^```/!p;}' README.md >"$tmp/examples"
	sed -n 's/^\$ //p' "$tmp/examples" | PATH=$PWD:$PATH sh -e >"$tmp/shown"
	grep -v '^\$ ' "$tmp/examples" | diff - "$tmp/shown" || fail "the README's examples do not work from the archive"
)

mkdir "$tmp/manual"
manual | sort -u | while read -r file; do
	if [ -f "$file" ]; then
		mkdir -p "$tmp/manual/$(dirname "$file")"
		cp "$file" "$tmp/manual/$file"
	else
		echo "warning: a page links to $file, which is not a file" >&2
	fi
done

mkdir "$tmp/dist"
for platform; do
	select_platform "$platform"
	name=idxtool_${version}_${GOOS}_$GOARCH
	mkdir "$tmp/$name"
	go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$tmp/$name/" ./cmd/idxtool
	cp -R LICENSE "$tmp/manual/." "$tmp/$name"
	if [ "$GOOS" = windows ]; then
		need zip
		(cd "$tmp" && zip -qr "dist/$name.zip" "$name")
	else
		tar -C "$tmp" -czf "$tmp/dist/$name.tar.gz" "$name"
	fi
done

cd "$tmp/dist"
if command -v sha256sum >/dev/null; then sha256sum -- *; else shasum -a 256 -- *; fi >"$tmp/sums"
mv "$tmp/sums" SHA256SUMS

name=idxtool_${version}_$(go env GOHOSTOS)_$(go env GOHOSTARCH)
if [ -f "$name.tar.gz" ]; then
	mkdir "$tmp/unpacked"
	tar -C "$tmp/unpacked" -xzf "$name.tar.gz"
	tool=$tmp/unpacked/$name/idxtool
	"$tool" --version | grep -F "$version" || fail "idxtool does not report version $version"
	try_idxtool "$tool"
	try_readme "$tmp/unpacked/$name"
fi

# Only now, so that a failed run leaves the last release as it was.
cd "$root"
rm -rf dist
mv "$tmp/dist" dist
cat dist/SHA256SUMS
